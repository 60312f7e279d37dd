import io
import json
import pickle
from functools import partial
from zipfile import ZipFile

import joblib
import numpy as np
import pandas as pd
import pytest
from imblearn.combine import SMOTETomek
from imblearn.ensemble import BalancedRandomForestClassifier
from imblearn.pipeline import make_pipeline as make_sampling_pipeline
from imblearn.under_sampling import RandomUnderSampler
from scipy.stats import loguniform
from sklearn import config_context, ensemble
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import InconsistentVersionWarning
from sklearn.feature_selection import SelectKBest, mutual_info_classif
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, SGDClassifier
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    RandomizedSearchCV,
    TunedThresholdClassifierCV,
)
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, SplineTransformer, StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import sleepapnea as sa
from sleepapnea.evaluation import HyperbandSearch, ThresholdSearch, make_scorers

X = np.random.default_rng(0).normal(size=(90, 4))
y = (X[:, 0] + X[:, 1] ** 2 > 1).astype(int)
PEOPLE = np.arange(90) // 10


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.sleepapnea"


def answers(model, rows):
    method = "predict_proba" if hasattr(model, "predict_proba") else "decision_function"
    return np.column_stack([getattr(model, method)(rows), model.predict(rows)])


def check_round_trip(model, rows, path, **options):
    sa.save(model, path)
    loaded = sa.load(path, **options)
    assert type(loaded) is type(model)
    np.testing.assert_array_equal(answers(loaded, rows), answers(model, rows))
    return loaded


def rewrite(data, name, change):
    """Return a zip file with one member changed."""
    buffer = io.BytesIO()
    with ZipFile(io.BytesIO(data)) as source, ZipFile(buffer, "w") as target:
        for member in source.namelist():
            content = source.read(member)
            target.writestr(member, change(content) if member == name else content)
    return buffer.getvalue()


def edit(path, member, inner, old, new):
    """Replace text in a file within one of the saved file's own zip files."""

    def replace(content):
        assert old in content
        return content.replace(old, new)

    path.write_bytes(rewrite(path.read_bytes(), member, lambda data: rewrite(data, inner, replace)))


def edit_manifest(path, **changes):
    def update(content):
        return json.dumps(json.loads(content) | changes)

    path.write_bytes(rewrite(path.read_bytes(), "manifest.json", update))


@pytest.mark.parametrize(
    "model",
    [
        ensemble.HistGradientBoostingClassifier(max_iter=3, early_stopping=True),
        ensemble.GradientBoostingClassifier(n_estimators=3),
        ensemble.RandomForestClassifier(3),
        ensemble.AdaBoostClassifier(n_estimators=3),
        ensemble.StackingClassifier([("a", GaussianNB()), ("b", LinearDiscriminantAnalysis())]),
        BalancedRandomForestClassifier(3),
        KNeighborsClassifier(algorithm="kd_tree"),
        KNeighborsClassifier(algorithm="ball_tree", p=1),
        SVC(),
        SGDClassifier(),
        MLPClassifier(4, tol=1, n_iter_no_change=1),
        CalibratedClassifierCV(SVC(), cv=2),
        CalibratedClassifierCV(GaussianNB(), method="isotonic", cv=2),
        TunedThresholdClassifierCV(GaussianNB(), cv=2),
        GridSearchCV(SVC(), {"C": [1, 2]}, scoring=make_scorers(), refit="mcc", cv=2),
        RandomizedSearchCV(SVC(), {"C": loguniform(1, 9)}, n_iter=2, scoring="roc_auc", cv=2),
        GridSearchCV(LogisticRegression(), {"class_weight": [None, {0: 1, 1: 2}]}, cv=2),
        ThresholdSearch(GaussianNB()),
        make_pipeline(FunctionTransformer(np.nan_to_num), SplineTransformer(), GaussianNB()),
        make_pipeline(SelectKBest(partial(mutual_info_classif, random_state=0), k=2), SVC()),
        make_pipeline(SimpleImputer(), SelectKBest(k=3), PCA(2), LogisticRegression()),
        make_pipeline(FunctionTransformer(np.tanh), "passthrough", GaussianNB()),
        make_sampling_pipeline(SMOTETomek(), RandomUnderSampler(), GaussianNB()),
    ],
    ids=lambda model: type(model).__name__,
)
def test_classical_models(model, path):
    check_round_trip(model.fit(X, y), X, path)


@pytest.mark.parametrize(
    "step",
    [
        make_column_transformer((StandardScaler(), ["a", "b"])),
        make_column_transformer((StandardScaler(), pd.Index(["a", "b"]))),
        make_column_transformer((PCA(), make_column_selector("a|c", dtype_include=np.number))),
        make_union(StandardScaler(), PCA(2)),
    ],
)
def test_named_columns(step, path):
    table = pd.DataFrame(X, columns=list("abcd"))
    pipe = make_pipeline(step, GaussianNB()).set_output(transform="pandas").fit(table, y)
    loaded = check_round_trip(pipe, table, path)
    pd.testing.assert_frame_equal(loaded[0].transform(table), step.transform(table))


@pytest.mark.parametrize("kind", [str, joblib.Memory])
def test_memory_is_kept_as_its_path(kind, path):
    cache = path.with_name("cache")
    pipe = make_pipeline(StandardScaler(), GaussianNB(), memory=kind(cache)).fit(X, y)
    assert check_round_trip(pipe, X, path).memory == str(cache)


def test_boolean_labels_and_keys(path):
    model = LogisticRegression(class_weight={False: 1, True: 3}).fit(X, y > 0)
    assert check_round_trip(model, X, path).class_weight == {False: 1, True: 3}


def test_shipped_detector(path):
    [night] = sa.datasets.simulate_cohort(1, 600, channels=["SpO2"], ahi=40)
    check_round_trip(sa.load_pretrained("oximetry"), night, path)


def test_accumulated_features_and_own_steps(path):
    *nights, new = sa.datasets.simulate_cohort(3, 300, channels=["EEG"], ahi=40)
    steps = sa.SignalFunction(squash), sa.Epocher(), sa.WelchBandPower(), sa.DWTSubbands()
    pipe = make_pipeline(*steps, sa.FeatureFunction(np.std), GaussianNB())
    check_round_trip(pipe.fit(*sa.make_epochs(nights)[:2]), new, path, trusted=[squash])


@pytest.mark.parametrize(
    "part",
    [GaussianNB().fit, {(1, 2): 3}, (i for i in "a")],
    ids=lambda part: type(part).__name__,
)
def test_what_could_not_be_loaded_is_not_saved(part, path):
    with pytest.raises(TypeError, match="Cannot save"):
        sa.save(FunctionTransformer(kw_args={"part": part}), path)
    assert not path.exists()


def test_every_public_estimator_keeps_its_parameters(path):
    homes = (sa, sa.evaluation, sa.features, sa.models, sa.preprocessing)
    public = {getattr(home, name) for home in homes for name in home.__all__}
    kinds = [kind for kind in public if isinstance(kind, type) and issubclass(kind, BaseEstimator)]
    assert len(kinds) > 20
    needs = {
        sa.BandpassFilter: (1, 40),
        sa.PickChannels: ("eeg",),
        sa.Resample: (50,),
        ThresholdSearch: (SVC(),),
        HyperbandSearch: (SVC(), {"C": [1]}),
    }
    union = make_union(*(kind(*needs.get(kind, ())) for kind in kinds))
    sa.save(union, path)
    assert [repr(step) for _, step in sa.load(path).transformer_list] == [
        repr(step) for _, step in union.transformer_list
    ]
    with ZipFile(path) as archive, ZipFile(archive.open("estimator.skops")) as inner:
        assert b"sleepapnea.models." not in inner.read("schema.json")  # Modules may move.


def test_whole_pipeline_scores_a_new_night(path):
    *nights, new = sa.datasets.simulate_cohort(4, 600, channels=["EEG"], ahi=40)
    rows, labels, _ = sa.make_epochs(nights)
    eeg = make_pipeline(
        sa.PickChannels("eeg"),
        sa.Resample(128),
        sa.Detrend(),
        sa.NotchFilter(50),
        sa.WaveletDenoiser(),
        sa.Standardize(),
        sa.Epocher(),
        make_union(sa.WelchBandPower(), make_pipeline(sa.DWTSubbands(), sa.StatisticalFeatures())),
    )
    union = make_union(eeg, sa.HRVFeatures(), sa.EntropyFeatures(measures=["spectral"]))
    network = sa.DenseClassifier(epochs=1, sampler=RandomUnderSampler(), threshold=0.3)
    pipe = make_pipeline(union, StandardScaler(), network).fit(rows, labels)
    loaded = check_round_trip(pipe, new, path)
    assert loaded[-1].history_ == network.history_
    assert list(path.parent.iterdir()) == [path]


def test_network_in_a_search_with_routing_and_keras_settings(path):
    from sleepapnea.networks.backend import keras

    schedule = keras.optimizers.schedules.ExponentialDecay(0.01, 10, 0.5)
    network = sa.DenseClassifier(epochs=1, learning_rate=schedule, loss=keras.losses.Huber())
    with config_context(enable_metadata_routing=True):
        network.set_fit_request(groups=True)
        search = GridSearchCV(network, {"dense_units": [2]}, cv=GroupKFold(2), scoring="accuracy")
        loaded = check_round_trip(search.fit(X, y, groups=PEOPLE), X, path)
    assert loaded.best_estimator_.learning_rate.get_config() == schedule.get_config()


class Doubler(TransformerMixin, BaseEstimator):
    restored = 0

    def fit(self, X, y=None):
        return self

    def transform(self, X):
        return 2 * X

    def __setstate__(self, state):
        type(self).restored += 1


def squash(x):
    return x / (1 + abs(x))


def build(input_shape, n_classes, activation="relu"):
    from sleepapnea.networks.backend import keras

    inputs = keras.Input(input_shape)
    hidden = keras.layers.Dense(3, activation=activation)(inputs) * 2
    return keras.Model(inputs, keras.layers.Dense(n_classes, activation="softmax")(hidden))


def test_own_class_needs_trust_and_does_not_run_without(path):
    pipe = make_pipeline(Doubler(), FunctionTransformer(squash), GaussianNB()).fit(X, y)
    sa.save(pipe, path)
    Doubler.restored = 0
    with pytest.raises(ValueError, match=r"Doubler.*squash.*trusted="):
        sa.load(path)
    assert Doubler.restored == 0
    check_round_trip(pipe, X, path, trusted=[Doubler, squash])
    with pytest.raises(TypeError, match="classes and functions themselves"):
        sa.load(path, trusted=True)


def test_build_fn_is_only_needed_to_fit_again(path):
    network = sa.KerasClassifier(build, epochs=1).fit(X, y)
    assert check_round_trip(network, X, path).build_fn is None
    assert sa.load(path, trusted=[build]).build_fn is build
    assert network.build_fn is build


def test_built_model_optimizer_loss_and_callbacks(path):
    from sleepapnea.networks.backend import keras

    class Own(keras.callbacks.Callback):
        pass

    model = build((4,), 2)
    model.compile("sgd", "mse")
    callbacks = [Own(), keras.callbacks.ReduceLROnPlateau(factor=0.3)]
    callbacks.append(keras.callbacks.CSVLogger(path.with_name("log.csv")))
    settings = {"optimizer": keras.optimizers.SGD(0.25), "callbacks": callbacks, "epochs": 1}
    network = sa.KerasClassifier(model, loss=keras.losses.categorical_hinge, **settings)
    loaded = check_round_trip(network.fit(X, y, groups=PEOPLE), X, path)
    np.testing.assert_array_equal(loaded.build_fn.get_weights()[0], model.get_weights()[0])
    assert loaded.optimizer.get_config() == network.optimizer.get_config()
    assert loaded.loss is keras.losses.categorical_hinge
    assert [callback.factor for callback in loaded.callbacks] == [0.3]
    assert len(network.callbacks) == 3
    assert clone(loaded).fit(X, y, groups=PEOPLE).predict(X).shape == y.shape


def test_own_activation_needs_trust(path):
    network = sa.KerasClassifier(lambda *shape: build(*shape, squash), epochs=1).fit(X, y)
    check_round_trip(network, X, path, trusted=[squash])
    with pytest.raises(ValueError, match=r"squash.*trusted="):
        sa.load(path)
    edit(path, "network0.keras", "config.json", b'"Dense"', b'"Lambda"')
    with pytest.raises(ValueError, match=r"Lambda.*trusted="):
        sa.load(path, trusted=[squash])


@pytest.mark.parametrize(
    "name", ["builtins.print", "sklearn.datasets.clear_data_home", "sleepapnea.load"]
)
def test_functions_off_the_list_are_refused(path, name):
    sa.save(FunctionTransformer(squash), path)
    module, function = name.encode().rsplit(b".", 1)
    edit(path, "estimator.skops", "schema.json", b"squash", function)
    edit(path, "estimator.skops", "schema.json", __name__.encode(), module)
    with pytest.raises(ValueError, match=f"{name}.*not loaded"):
        sa.load(path)


def test_tree_that_points_outside_itself_is_refused(path):
    tree = DecisionTreeClassifier().fit(X, y)
    tree.n_features_in_ = 1
    sa.save(make_union(FunctionTransformer(kw_args={"tree": tree})), path)
    with pytest.raises(ValueError, match="points outside"):
        sa.load(path)


def test_failed_save_keeps_the_old_file(path):
    sa.save(GaussianNB(), path)
    with pytest.raises(TypeError, match=r"lambda.*top level"):
        sa.save(FunctionTransformer(lambda x: x), path)
    with pytest.raises(TypeError, match="an estimator and then a path"):
        sa.save(path, SVC())
    assert isinstance(sa.load(path), GaussianNB)
    assert list(path.parent.iterdir()) == [path]


def test_damage_is_an_error_or_harmless(path):
    model = GaussianNB().fit(X, y)
    sa.save(model, path)
    good = path.read_bytes()
    for bad in (b"", good[:-30], good[: len(good) // 2], pickle.dumps(model)):
        path.write_bytes(bad)
        with pytest.raises(ValueError, match=r"model\.sleepapnea is damaged"):
            sa.load(path)
    for place in range(0, len(good), 23):
        path.write_bytes(good[:place] + bytes([good[place] ^ 0x10]) + good[place + 1 :])
        try:
            np.testing.assert_array_equal(sa.load(path).theta_, model.theta_)
        except ValueError as error:
            assert "is damaged" in str(error)
    with pytest.raises(FileNotFoundError):
        sa.load(path.with_name("absent"))


def test_newer_format(path):
    sa.save(GaussianNB(), path)
    edit_manifest(path, version=2, libraries={"sleepapnea": "9.0"})
    with pytest.raises(ValueError, match=r"version 2.*9\.0.*upgrade"):
        sa.load(path)


def test_other_scikit_learn_is_checked_against_stored_answers(path, monkeypatch):
    sa.save(make_pipeline(StandardScaler(), GaussianNB()).fit(X, y), path)
    edit_manifest(path, libraries={"scikit-learn": "1.0"})
    with pytest.warns(InconsistentVersionWarning) as caught:
        sa.load(path)
    assert len(caught) == 1
    with monkeypatch.context() as patch:
        patch.setattr(StandardScaler, "transform", lambda self, rows: rows - self.mean_)
        with pytest.raises(ValueError, match=r"StandardScaler gives other.*scikit-learn==1\.0"):
            sa.load(path)
    edit(path, "estimator.skops", "schema.json", b"sklearn.naive_bayes", b"sklearn.moved")
    with pytest.raises(ValueError, match=r"no sklearn\.moved\.GaussianNB.*scikit-learn==1\.0"):
        sa.load(path)


def test_parameter_newer_than_the_file_takes_its_default(path):
    model = GaussianNB().fit(X, y)
    del model.var_smoothing
    sa.save(model, path)
    assert sa.load(path).get_params() == GaussianNB().get_params()
