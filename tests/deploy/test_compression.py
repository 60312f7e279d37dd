import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sleepapnea as sa
from sleepapnea.deploy import export_litert, prune, share_weights
from sleepapnea.deploy.access import kernels

rng = np.random.default_rng(0)
X = rng.normal(3, 2, size=(600, 40))
y = np.where(X[:, :8].sum(axis=1) > 24, "apnea", "normal")
TRAIN, TEST = slice(400), slice(400, None)
PEOPLE = np.arange(400) % 10


@pytest.fixture(scope="module")
def pipe():
    network = sa.DenseClassifier(dense_units=(256, 256), epochs=6, random_state=0)
    pipe = make_pipeline(StandardScaler(), network)
    return pipe.fit(X[TRAIN], y[TRAIN], denseclassifier__groups=PEOPLE)


def weights(estimator):
    return [kernel.numpy() for kernel in kernels(estimator[-1].model_)]


def test_magnitude_pruning_keeps_its_zeros_while_it_recovers(pipe, tmp_path):
    before = weights(pipe)
    options = {"sparsity": 0.95, "X_test": X[TEST]}
    raw = prune(pipe, X[TRAIN], epochs=0, **options)
    tuned = prune(pipe, X[TRAIN], y[TRAIN], PEOPLE, epochs=15, **options)
    old, cut, new = (
        np.concatenate([w.ravel() for w in ws])
        for ws in (before, weights(raw.estimator), weights(tuned.estimator))
    )
    assert np.mean(new == 0) == pytest.approx(0.95, abs=1e-3)
    np.testing.assert_array_equal(cut == 0, new == 0)
    assert np.abs(old[cut == 0]).max() <= np.abs(old[cut != 0]).min()
    assert tuned.estimator[-1].history_["loss"][-1] < tuned.estimator[-1].history_["loss"][0]
    assert tuned.agreement == np.mean(pipe.predict(X[TEST]) == tuned.estimator.predict(X[TEST]))
    assert tuned.ratio > 6 and min(tuned.latency) > 0
    assert tuned.estimator[-1].get_params() == pipe[-1].get_params()
    held = tuned.estimator[-1].validation_rows_
    assert not set(PEOPLE[held]) & set(np.delete(PEOPLE, held))
    np.testing.assert_array_equal(before[0], weights(pipe)[0])
    sa.save(tuned.estimator, tmp_path / "pruned")
    assert (tmp_path / "pruned").stat().st_size < tuned.size[0] / 4
    np.testing.assert_array_equal(
        weights(sa.load(tmp_path / "pruned"))[1], weights(tuned.estimator)[1]
    )


def test_structured_pruning_gives_a_narrower_network_that_works(pipe):
    report = prune(pipe, X[TRAIN], y[TRAIN], PEOPLE, structured=True, epochs=3)
    assert [w.shape for w in weights(report.estimator)] == [(40, 128), (128, 128), (128, 2)]
    assert report.estimator.score(X[TEST], y[TEST]) > pipe.score(X[TEST], y[TEST]) - 0.05


def test_pruning_and_saliency_look_inside_a_search(pipe):
    search = GridSearchCV(pipe, {})
    search.best_estimator_ = pipe
    pruned = prune(search, X[TRAIN], y[TRAIN], PEOPLE, structured=True, epochs=1).estimator
    assert weights(pruned.best_estimator_)[1].shape == (128, 128)
    bars = [sa.evaluation.plot_saliency(e, X[:3], ax=Figure().subplots()) for e in (search, pipe)]
    assert len({tuple(bar.get_width() for bar in ax.patches) for ax in bars}) == 1


def mixed(input_shape, n_classes):
    """Every kind of layer that is narrowed, and a residual sum that must not be."""
    from sleepapnea.networks.backend import keras

    layers = keras.layers
    inputs = keras.Input(input_shape)
    x = layers.Conv1D(6, 3, name="residual")(layers.Permute((2, 1))(inputs))
    x = x + layers.Conv1D(6, 1, name="branch")(x)
    x = layers.BatchNormalization()(layers.Conv1D(8, 3, activation="relu", name="conv")(x))
    x = layers.Bidirectional(layers.GRU(6, return_sequences=True), name="gru")(x)
    x = layers.MaxPooling1D(2)(layers.LSTM(4, return_sequences=True, name="lstm")(x))
    x = layers.Dense(6, activation="relu", name="dense")(layers.Flatten()(x))
    return keras.Model(inputs, layers.Dense(n_classes, activation="softmax")(x))


def test_removing_silent_units_changes_nothing():
    from sleepapnea.deploy.narrowing import narrow

    model, rng = mixed((2, 12), 2), np.random.default_rng(0)
    gru = model.get_layer("gru")
    gates = {gru.forward_layer: 3, gru.backward_layer: 3, model.get_layer("lstm"): 4}
    for layer, n in (gates | {model.get_layer(name): 1 for name in ("conv", "dense")}).items():
        units = layer.get_weights()[0].shape[-1] // n
        alive = np.tile(rng.permutation(units) < units // 2, n)
        layer.set_weights([rng.normal(0, 0.5, w.shape) * alive for w in layer.get_weights()])
    narrowed = narrow(model, 0.5)
    widths = {"residual": 6, "branch": 6, "conv": 4, "gru": 6, "lstm": 2, "dense": 3}
    assert {name: narrowed.get_layer(name).output.shape[-1] for name in widths} == widths
    rows = rng.normal(size=(5, 2, 12)).astype("float32")
    assert np.ptp(np.asarray(model(rows))[:, 0]) > 1e-3
    np.testing.assert_allclose(narrowed(rows), model(rows), atol=1e-6)


def test_structured_pruning_of_a_sequential_model():
    from sleepapnea.deploy.narrowing import narrow
    from sleepapnea.networks.backend import keras

    dense = keras.layers.Dense
    assert (
        narrow(keras.Sequential([keras.Input((3,)), dense(4), dense(2)]), 0.5).count_params() == 14
    )
    with pytest.raises(ValueError, match="structured=False"):
        narrow(keras.Sequential([keras.Input((3,)), dense(2)]), 0.5)


def test_weight_sharing_takes_the_nearest_centroid_and_keeps_zeros(pipe):
    pruned = prune(pipe, X, epochs=0).estimator
    report = share_weights(pruned, X[TEST], n_clusters=16)
    for old, new in zip(weights(pruned), weights(report.estimator), strict=True):
        np.testing.assert_array_equal(old == 0, new == 0)
        centres = np.unique(new[new != 0])
        assert len(centres) <= 16
        nearest = np.abs(old[old != 0][:, None] - centres).min(axis=1)
        np.testing.assert_allclose(np.abs(old - new)[old != 0], nearest, atol=1e-6)
    assert report.ratio > 3 and report.agreement > 0.95


@pytest.mark.parametrize(
    ("quantize", "ratio", "change"), [(None, 1, 1e-5), ("weights", 3.5, 0.03), ("full", 3.3, 0.1)]
)
def test_export(pipe, tmp_path, quantize, ratio, change):
    rows = X[TEST].copy()
    rows[0, 0] = np.nan
    report = export_litert(pipe, tmp_path / "net.tflite", rows, quantize=quantize)
    assert report.size[1] == (tmp_path / "net.tflite").stat().st_size
    assert report.ratio >= ratio and report.max_change < change and report.agreement > 0.97
    np.testing.assert_array_equal(report.predictions[0], pipe.predict(rows))


RUN = """
import sys
import numpy as np
from ai_edge_litert.interpreter import Interpreter

interpreter = Interpreter("net.tflite")
interpreter.allocate_tensors()
outputs = []
for row in np.load("rows.npy"):
    interpreter.set_tensor(interpreter.get_input_details()[0]["index"], row[None])
    interpreter.invoke()
    outputs.append(interpreter.get_tensor(interpreter.get_output_details()[0]["index"])[0])
np.save("outputs.npy", outputs)
assert "tensorflow" not in sys.modules
"""


@pytest.mark.parametrize(
    "network",
    [
        sa.SleepNetClassifier(gru_units=(32,), dense_units=32),
        sa.RCNN2Classifier(bidirectional=True, attention=True),
        sa.TCNNClassifier(kernel_sizes=3, pool_sizes=2),
    ],
    ids=lambda network: type(network).__name__,
)
@pytest.mark.slow
def test_networks_are_saved_narrowed_and_run_without_tensorflow(network, tmp_path):
    rows = X.reshape(-1, 2, 60)[:8].astype("float32")
    network.set_params(epochs=1, early_stopping=False, random_state=0).fit(rows, [0, 1] * 4)
    expected = network.predict_proba(rows)
    sa.save(network, tmp_path / "net.sleepapnea")
    loaded = sa.load(tmp_path / "net.sleepapnea")
    export_litert(loaded, tmp_path / "net.tflite", rows)
    np.save(tmp_path / "rows.npy", rows)
    subprocess.run([sys.executable, "-c", RUN], cwd=tmp_path, check=True)
    np.testing.assert_allclose(np.load(tmp_path / "outputs.npy"), expected, atol=0.01)

    from sleepapnea.deploy.narrowing import narrow

    assert narrow(loaded.model_, 0.5).count_params() < 0.7 * network.model_.count_params()
    if not isinstance(network, sa.TCNNClassifier):
        with pytest.raises(ValueError, match="recurrent"):
            export_litert(network, tmp_path / "net.tflite", rows, quantize="full")


def test_export_of_a_detector_takes_nights_of_any_length(tmp_path):
    nights = [sa.datasets.simulate_cohort(1, s, channels=["SpO2"], ahi=30)[0] for s in (900, 630)]
    detector = sa.load_pretrained("oximetry")
    report = export_litert(detector, tmp_path / "net.tflite", nights)
    np.testing.assert_array_equal(report.predictions[0], detector.predict(nights))
    assert report.probabilities[1].shape == (26, 2) and report.max_change < 0.05
    assert report.ratio > 1.5
    with pytest.raises(TypeError, match="use export_litert"):
        prune(detector, nights, epochs=0)


def test_bad_input(pipe, tmp_path):
    with pytest.raises(TypeError, match="Expected a network"):
        export_litert(GaussianNB().fit(X, y), tmp_path / "net.tflite", X)
    with pytest.raises(ValueError, match="not fitted"):
        share_weights(sa.DenseClassifier(), X)
    with pytest.raises(ValueError, match="quantize must be"):
        export_litert(pipe, tmp_path / "net.tflite", X, quantize="int4")
    with pytest.raises(ValueError, match="Pass y"):
        prune(pipe, X)
    with pytest.raises(ValueError, match="sparsity"):
        prune(pipe, X, y, sparsity=50)
    assert not list(tmp_path.iterdir())


def test_long_recurrent_network_shrinks_as_much_as_a_short_one(tmp_path):
    rows = np.random.default_rng(0).normal(size=(2, 1, 6000))
    network = sa.RCNN1Classifier(epochs=1, early_stopping=False, random_state=0).fit(rows, [0, 1])
    report = export_litert(network, tmp_path / "net.tflite", rows)
    assert report.size[1] < 4 * network.model_.count_params() / 3.5
    assert report.max_change < 0.01
