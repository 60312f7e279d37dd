import numpy as np
import pytest
from scipy.signal import correlate

import sleepapnea as sa
from sleepapnea.networks import fast, long_kernels
from sleepapnea.networks.backend import import_tensorflow, keras

tf = import_tensorflow()


def noise(*shape):
    return np.random.default_rng(sum(shape)).normal(size=shape).astype(np.float32)


def assert_close(ours, theirs, tolerance=1e-5):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())


@pytest.mark.parametrize("method", [long_kernels._banded, long_kernels._spectral])
@pytest.mark.parametrize("hop", [1, 6, 7, 41, 50])
@pytest.mark.parametrize("taps", [19, 20])
def test_each_method_equals_scipy(monkeypatch, method, hop, taps):
    monkeypatch.setattr(long_kernels, "_cheapest", lambda *sizes: (method, hop))
    x, kernel = noise(2, 60, 3), noise(taps, 3, 4)
    expected = [[correlate(row, kernel[..., i], "valid")[:, 0] for i in range(4)] for row in x]
    assert_close(
        long_kernels.convolve(tf.constant(x), tf.constant(kernel)), np.swapaxes(expected, 1, 2)
    )


def outputs_and_gradients(model, x):
    x = tf.constant(x)
    with tf.GradientTape() as tape:
        tape.watch(x)
        y = model(x, training=True)
        loss = tf.reduce_sum(y * noise(*y.shape))
    return [y, *tape.gradient(loss, [x, *model.trainable_weights])]


@pytest.mark.parametrize("padding", ["valid", "same", "causal"])
@pytest.mark.parametrize(
    ("length", "n_in", "n_out", "taps", "stride"),
    [
        (200, 1, 4, 35, 1),
        (300, 16, 24, 64, 1),
        (101, 2, 3, 16, 3),
        (90, 2, 3, 15, 20),
        (20, 2, 2, 20, 1),
    ],
)
def test_outputs_and_gradients_equal_those_of_keras(
    monkeypatch, padding, length, n_in, n_out, taps, stride
):
    layer = keras.layers.Conv1D(
        n_out, taps, stride, padding, activation="tanh", bias_initializer="ones"
    )
    model = keras.Sequential([keras.Input((length, n_in)), layer])
    x = noise(2, length, n_in)
    stock = outputs_and_gradients(model, x)
    with fast.fast_layers(model), monkeypatch.context() as patch:
        patch.setattr(keras.layers.Conv1D, "call", None)
        ours = outputs_and_gradients(model, x)
    for a, b in zip(ours, stock, strict=True):
        assert_close(a, b)
    assert "call" not in vars(layer)


@pytest.mark.parametrize("settings", [{"dilation_rate": 2}, {"groups": 2}, {"kernel_size": 3}])
def test_other_convolutions_are_left_alone(settings):
    layer = keras.layers.Conv1D(**{"filters": 2, "kernel_size": 20} | settings)
    with fast.fast_layers(keras.Sequential([keras.Input((64, 2)), layer])):
        assert "call" not in vars(layer)


@pytest.mark.parametrize(
    ("network", "shape"), [(sa.ContextCNNClassifier, (1, 26880)), (sa.TCNNClassifier, (1, 7500))]
)
def test_full_size_networks_give_the_same_outputs(network, shape):
    model = network().build_model(shape, 2)
    x = noise(2, *shape)
    features = keras.Model(model.input, model.layers[-1].input)
    with fast.fast_layers(model):
        ours = features(x)
    assert_close(ours, features(x), 1e-4)


def test_training_takes_the_fast_path_and_ends_with_the_same_weights(monkeypatch):
    X, y = noise(24, 1, 300), np.arange(24) % 2
    network = sa.ContextCNNClassifier(
        filters=(3, 4),
        kernel_sizes=20,
        pool_sizes=3,
        dense_units=4,
        optimizer="sgd",
        learning_rate=0.05,
        epochs=3,
        batch_size=6,  # Enough steps to be trained in a graph, which is traced once.
        early_stopping=False,
        random_state=0,
    )
    calls, convolve = [], long_kernels.convolve
    monkeypatch.setattr(long_kernels, "convolve", lambda *args: calls.append(1) or convolve(*args))
    ours = network.fit(X, y).model_.get_weights()
    monkeypatch.setattr(fast, "_SHORTEST_KERNEL", 1000)
    stock = network.fit(X, y).model_.get_weights()
    assert len(calls) == 2
    for a, b in zip(ours, stock, strict=True):
        np.testing.assert_allclose(a, b, atol=1e-4)


@pytest.mark.parametrize("cell", [keras.layers.LSTM, keras.layers.GRU])
def test_recurrent_outputs_and_gradients_equal_those_of_keras(monkeypatch, cell):
    both_ways = keras.layers.Bidirectional(cell(3, return_sequences=True))
    model = keras.Sequential([keras.Input((5, 2)), both_ways, cell(4)])
    model.set_weights([0.5 * noise(*weight.shape) for weight in model.weights])
    x = noise(2, 5, 2)
    stock = outputs_and_gradients(model, x)
    with fast.fast_layers(model), monkeypatch.context() as patch:
        patch.setattr(cell, "call", None)
        ours = tf.function(lambda: outputs_and_gradients(model, x), autograph=False)()
    for a, b in zip(ours, stock, strict=True):
        assert_close(a, b)


@pytest.mark.parametrize(
    ("layer", "arguments"),
    [
        (keras.layers.GRU(2, reset_after=False), {}),
        (keras.layers.LSTM(2, "relu"), {}),
        (keras.layers.GRU(2), {"initial_state": [tf.ones((2, 2))]}),
        (keras.layers.LSTM(2), {"mask": tf.constant([[True, True, False]] * 2)}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*does not support masking")
def test_unusual_recurrent_layers_keep_their_answers(layer, arguments):
    x = noise(2, 3, 2)
    stock = layer(x, **arguments)
    with fast.fast_layers(layer):
        assert_close(layer(x, training=True, **arguments), stock)
