"""A crafted file must open no other file, at load or at the first prediction."""

import io
import json
from functools import partial
from zipfile import ZipFile

import joblib
import numpy as np
import pytest
import skops.io
from sklearn.ensemble import StackingClassifier
from sklearn.feature_extraction.text import CountVectorizer, HashingVectorizer, TfidfVectorizer
from sklearn.metrics import accuracy_score, make_scorer, pairwise_distances
from sklearn.model_selection import FixedThresholdClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sleepapnea as sa

X, y = np.arange(20.0)[:, None], np.arange(20) % 2


def craft(folder, estimator, rows=None, edit=None):
    """Write a file by hand, with other library versions, so that `load` runs its probe."""
    probe = {"step": 0, "method": "transform", "rows": rows, "answers": np.zeros(1)}
    packed = skops.io.dumps({"estimator": estimator, "probes": [] if rows is None else [probe]})
    buffer = io.BytesIO()
    with ZipFile(io.BytesIO(packed)) as source, ZipFile(buffer, "w") as target:
        for name in source.namelist():
            data = source.read(name)
            if edit and name == "schema.json":
                edit(schema := json.loads(data))
                data = json.dumps(schema)
            target.writestr(name, data)
    manifest = {"format": "sleepapnea", "version": 1, "libraries": {"numpy": "1.0"}}
    with ZipFile(folder / "crafted", "w") as archive:
        archive.writestr("manifest.json", json.dumps(manifest))
        archive.writestr("estimator.skops", buffer.getvalue())
    return folder / "crafted"


def refused(path, message):
    with pytest.raises(ValueError, match=message):
        sa.load(path)
    assert list(path.parent.iterdir()) == [path]


def stacking(methods):
    model = StackingClassifier([("a", GaussianNB())], cv=2).fit(X, y)
    model.estimators_, model.stack_method_ = [np.zeros(1)], methods
    return model


def scorer(method):
    made = make_scorer(accuracy_score)
    made._response_method = method
    return made


def state_of(schema):
    return schema["content"]["estimator"]["content"]


@pytest.mark.parametrize("methods", [["tofile"], ("dump",), np.array(["tofile"]), {"tofile": 0}])
@pytest.mark.parametrize("probed", [True, False])
def test_method_named_by_the_file(tmp_path, methods, probed):
    rows = str(tmp_path / "written") if probed else None
    refused(craft(tmp_path, stacking(methods), rows), "not a method that predicts")


@pytest.mark.parametrize(
    "part",
    [
        FixedThresholdClassifier(np.zeros(1), response_method="tofile"),
        partial(scorer("tofile"), np.zeros(1)),
    ],
)
def test_response_method_at_any_depth(tmp_path, part):
    step = FunctionTransformer(pairwise_distances, kw_args={"metric": part})
    refused(craft(tmp_path, step), "not a method that predicts")


def test_harmless_looking_value_cannot_stand_for_another(tmp_path):
    model = stacking(["predict"])
    model.cv = ["tofile"]

    def edit(schema):
        state = state_of(schema)["content"]
        state["stack_method_"]["__id__"] = state["cv"]["__id__"]

    assert sa.load(craft(tmp_path, model, edit=edit)).stack_method_ == ["predict"]


def test_attributes_as_pairs(tmp_path):
    def edit(schema):
        text = json.dumps([["stack_method_", ["tofile"]]])
        state_of(schema).update(__loader__="JsonNode", content=text)

    refused(craft(tmp_path, stacking(["predict"]), edit=edit), "not a dict")


@pytest.mark.parametrize("kind", [CountVectorizer, HashingVectorizer, TfidfVectorizer])
def test_vectorizer_that_reads_files_needs_trust(tmp_path, kind):
    model = kind().fit(["some words"])
    assert sa.load(craft(tmp_path, model)).input == "content"
    path = craft(tmp_path, make_pipeline(model.set_params(input="filename")))
    refused(path, f"{kind.__name__}.*trusted=")
    assert sa.load(path, trusted=[kind])[0].input == "filename"


@pytest.mark.parametrize("maker", [HashingVectorizer, make_scorer, joblib.Memory, np.load, open])
def test_nothing_unchecked_can_be_made_later(tmp_path, maker):
    refused(craft(tmp_path, FunctionTransformer(maker)), f"{maker.__name__}.*trusted=")


@pytest.mark.parametrize(
    "name", ["sklearn.metrics.pairwise_distances", "sklearn.naive_bayes.GaussianNB"]
)
def test_nothing_is_called_while_loading(tmp_path, name):
    def edit(schema):
        node, (module, own) = state_of(schema)["content"]["priors"], name.rsplit(".", 1)
        node.update(__loader__="ConstructorFromReduceNode", content=dict(node))
        node.update(__module__=module, __class__=own)

    refused(craft(tmp_path, GaussianNB(priors=()), edit=edit), "trusted=")


def test_keys_are_not_made_by_functions(tmp_path):
    def edit(schema):
        kind = state_of(schema)["key_types"]["content"][0]
        kind.update(__loader__="FunctionNode", __module__="numpy", __class__="sort")

    refused(craft(tmp_path, GaussianNB(), edit=edit), "neither text nor numbers")


def test_methods_are_not_replaced(tmp_path):
    model = GaussianNB()
    model.predict = np.tanh
    refused(craft(tmp_path, model), "replaces the method predict")


def test_old_protocol(tmp_path):
    refused(craft(tmp_path, GaussianNB(), edit=lambda s: s.update(protocol=0)), "protocol 0")


def test_memory_of_an_old_file_becomes_a_path_and_makes_no_folder(tmp_path):
    pipe = make_pipeline(GaussianNB()).fit(X, y)
    pipe.memory = joblib.Memory(tmp_path / "cache")
    path = craft(tmp_path, pipe)
    (tmp_path / "cache").rename(tmp_path / "moved")
    loaded = sa.load(path)
    np.testing.assert_array_equal(loaded.predict(X), pipe.predict(X))
    assert loaded.memory == str(tmp_path / "cache")
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize("trick", ["link", "storage"])
def test_weights_in_another_file(tmp_path, trick):
    import h5py

    from sleepapnea.deploy.keras_parts import network_needs

    with h5py.File(tmp_path / "weights.h5", "w") as file:
        if trick == "link":
            file["layers/dense"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "/")
        else:
            file.create_dataset("layers/dense", (4,), "u1", external=str(tmp_path / "other"))
    with ZipFile(tmp_path / "network", "w") as network:
        network.write(tmp_path / "weights.h5", "model.weights.h5")
        network.writestr("config.json", "{}")
        network.writestr("metadata.json", "{}")
    with pytest.raises(ValueError, match="another file"):
        network_needs((tmp_path / "network").read_bytes(), [])
