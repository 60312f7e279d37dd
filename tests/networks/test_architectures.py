"""Shapes and counts against the papers' tables, worked by hand."""

import inspect

import numpy as np
import pytest

import sleepapnea as sa
from sleepapnea.networks.backend import keras

EEG6 = (6, 6000)


def of_kind(model, *kinds):
    return [layer for layer in model.layers if type(layer).__name__ in kinds]


def shapes(model, *kinds):
    return [layer.output.shape[1:] for layer in of_kind(model, *kinds)]


def outline(model):
    """The layers in order, with their activations."""
    words = []
    for layer in model.layers[2:]:
        kind = type(layer).__name__.removesuffix("1D").replace("BatchNormalization", "Norm")
        activation = getattr(layer, "activation", keras.activations.linear).__name__
        words += [word for word in (kind, activation) if word not in ("Activation", "linear")]
    return " ".join(words)


def conv(n_in, n_out, taps):
    return (n_in * taps + 1) * n_out


def dense(n_in, n_out):
    return (n_in + 1) * n_out


def lstm(n_in, units):
    return 4 * dense(n_in + units, units)


def test_heurdl_table_1():
    model = sa.HeurDLClassifier().build_model((55,), 2)
    assert outline(model) == (
        "Conv relu MaxPooling Norm Conv relu MaxPooling Dropout "
        "Flatten Dense relu Dropout Dense softmax"
    )
    assert shapes(model, "Conv1D", "MaxPooling1D") == [(53, 64), (26, 64), (24, 128), (12, 128)]
    assert [layer.rate for layer in of_kind(model, "Dropout")] == [0.3, 0.3]
    assert model.count_params() == conv(1, 64, 3) + 4 * 64 + conv(64, 128, 3) + dense(
        12 * 128, 64
    ) + dense(64, 2)


def test_cnn1_table_14():
    model = sa.CNN1Classifier().build_model(EEG6, 3)
    assert outline(model) == "Conv relu MaxPooling " * 4 + "Flatten Dense relu Dense softmax"
    assert shapes(model, "MaxPooling1D") == [(3000, 16), (1500, 32), (750, 64), (375, 128)]
    convolutions = conv(6, 16, 3) + conv(16, 32, 3) + conv(32, 64, 3) + conv(64, 128, 3)
    assert model.count_params() == convolutions + dense(375 * 128, 64) + dense(64, 3)


def test_cnn2_table_9():
    model = sa.CNN2Classifier().build_model(EEG6, 3)
    assert (
        outline(model)
        == "Conv Norm relu MaxPooling " * 3
        + "Conv relu MaxPooling Flatten Dense Norm relu Dense softmax"
    )
    convolutions = conv(6, 16, 11) + conv(16, 32, 7) + conv(32, 64, 5) + conv(64, 128, 3)
    norms = 4 * (16 + 32 + 64 + 128)
    assert model.count_params() == convolutions + norms + dense(375 * 128, 128) + dense(128, 3)


def test_rcnn1_table_14():
    model = sa.RCNN1Classifier().build_model(EEG6, 3)
    assert (
        outline(model)
        == "Conv relu MaxPooling " * 3 + "LSTM tanh LSTM tanh Dense relu Dense softmax"
    )
    assert shapes(model, "LSTM") == [(750, 128), (128,)]
    convolutions = conv(6, 32, 7) + conv(32, 64, 5) + conv(64, 128, 3)
    assert model.count_params() == convolutions + 2 * lstm(128, 128) + dense(128, 128) + dense(
        128, 3
    )


def test_rcnn2_table_14():
    model = sa.RCNN2Classifier().build_model(EEG6, 3)
    assert (
        outline(model)
        == "Conv Norm relu MaxPooling " * 2
        + "Conv relu MaxPooling LSTM tanh LSTM tanh Dropout Dense relu Dense softmax"
    )
    assert of_kind(model, "Dropout")[0].rate == 0.5
    convolutions = conv(6, 32, 11) + conv(32, 64, 7) + conv(64, 128, 5) + 4 * (32 + 64)
    head = dense(128, 128) + dense(128, 3)
    assert model.count_params() == convolutions + lstm(128, 216) + lstm(216, 128) + head


@pytest.mark.parametrize("network", [sa.RCNN1Classifier, sa.RCNN2Classifier])
def test_attention_is_a_weighted_mean_over_both_directions(network):
    model = network(lstm_units=(5, 4), bidirectional=True, attention=True).build_model((2, 48), 3)
    assert shapes(model, "Bidirectional") == [(6, 10), (6, 8)]
    taps = [
        of_kind(model, "Bidirectional")[-1],
        model.get_layer("attention"),
        *of_kind(model, "Dot"),
    ]
    x = np.random.default_rng(0).normal(size=(3, 2, 48))
    steps, weights, mean = map(np.asarray, keras.Model(model.input, [t.output for t in taps])(x))
    np.testing.assert_allclose(weights.sum(axis=1), 1, rtol=1e-5)
    np.testing.assert_allclose(mean, np.einsum("bt,btf->bf", weights, steps), atol=1e-6)


def test_other_rows_of_the_tables_are_reachable():
    # Table 5, row 7, with the paper's sigmoids; Table 7, row 1.
    row = sa.CNN1Classifier(
        filters=(16, 32, 64), kernel_sizes=(7, 5, 3), output_activation="sigmoid"
    )
    assert (
        outline(row.build_model(EEG6, 3))
        == "Conv relu MaxPooling " * 3 + "Flatten Dense relu Dense sigmoid"
    )
    row = sa.RCNN1Classifier(kernel_sizes=3, lstm_units=(100,) * 4, dense_units=64)
    assert shapes(row.build_model(EEG6, 3), "LSTM", "Dense") == [(750, 100)] * 3 + [
        (100,),
        (64,),
        (3,),
    ]


def test_context_cnn_table_1():
    model = sa.ContextCNNClassifier().build_model((1, 26880), 2)
    assert (
        outline(model)
        == "Conv Norm elu MaxPooling Dropout " * 4 + "Flatten Dense elu Dense sigmoid"
    )
    assert shapes(model, "MaxPooling1D") == [(3835, 8), (523, 128), (49, 16), (23, 32)]
    assert model.count_params() == 587_569


def test_barnes_cnn_fits_one_epoch():
    model = sa.BarnesCNNClassifier().build_model((1, 3750), 2)
    assert shapes(model, "MaxPooling1D", "Dense") == [(536, 8), (77, 128), (11, 16), (64,), (2,)]


def test_tcnn_table_2():
    model = sa.TCNNClassifier().build_model((1, 7500), 2)
    assert outline(model).startswith("Conv elu Norm MaxPooling Dropout " * 3)
    assert shapes(model, "MaxPooling1D") == [(600, 50), (137, 80), (29, 50)]
    counts = [layer.count_params() for layer in of_kind(model, "Conv1D")]
    assert counts[:3] == [50 * 300 + 50, conv(50, 80, 50), conv(80, 50, 20)]
    assert model.layers[-1].count_params() == 10 * 2 + 2
    flat = sa.TCNNClassifier(flatten=True).build_model((1, 7500), 2)
    assert shapes(flat, "Identity") == [(29 * 50, 1), (29 * 50, 10)]


def test_the_tcn_blocks_are_causal_and_their_last_step_sees_the_whole_epoch():
    model = sa.TCNNClassifier().build_model((1, 7500), 2)
    blocks = keras.Model(model.get_layer("tcn_in").output, model.get_layer("tcn_out").output)
    x = np.tile(np.random.default_rng(0).normal(size=(1, 29, 50)), (30, 1, 1))
    x[np.arange(29), np.arange(29)] += 100  # Row t differs from the last row at step t.
    y = np.asarray(blocks(x))
    changed = np.abs(y[:-1] - y[-1]).max(axis=2) > 1e-5
    assert not np.tril(changed, -1).any()
    assert changed.diagonal().all()
    assert changed[:, -1].all()


def test_sleepnet_table_4():
    model = sa.SleepNetClassifier(dense_units=(1, 128)).build_model((1, 6000), 2)
    assert outline(model) == (
        "Conv relu MaxPooling Conv relu MaxPooling Bidirectional Dropout Bidirectional Flatten "
        "Dense relu Dropout Dense relu Dropout Dense sigmoid"
    )
    assert shapes(model, "Bidirectional") == [(1498, 256)] * 2
    # Built with 1 of the 256 units that hold nearly all the weights. Each has this many:
    assert sa.SleepNetClassifier().dense_units == (256, 128)
    assert model.count_params() + 255 * (1498 * 256 + 1 + 128) == 98_725_761


def test_multimodal_sleepnet_differs_in_its_first_layer_only():
    laptop = sa.SleepNetClassifier(strides=2, pool_sizes=4, global_pooling="max")
    one, three = (laptop.build_model((n, 6000), 2).count_params() for n in (1, 3))
    assert one < 1e6
    assert three - one == 2 * 3 * 64


@pytest.mark.parametrize(
    ("architecture", "n_convolutions", "recurrent"),
    [
        ("lstm", 0, ["LSTM"]),
        ("vgg16", 13, []),
        ("alexnet", 5, []),
        ("alexnet_lstm", 5, ["LSTM"]),
        ("alexnet_gru", 5, ["GRU"]),
        ("cnn_lstm", 2, ["LSTM"]),
        ("cnn_gru", 2, ["GRU"]),
    ],
)
def test_sleepnet_baselines_table_5(architecture, n_convolutions, recurrent):
    network = sa.SleepNetBaselineClassifier(architecture=architecture, width=0.1)
    model = network.build_model((1, 6000), 2)
    assert len(of_kind(model, "Conv1D")) == n_convolutions
    assert [type(layer).__name__ for layer in of_kind(model, "LSTM", "GRU")] == recurrent
    assert shapes(model, "Dense") == [(256,), (128,), (1,)]


def test_training_defaults_are_the_papers():
    for network in (sa.CNN1Classifier(), sa.RCNN1Classifier(), sa.CNN2Classifier()):
        assert (network.batch_size, network.class_weight) == (128, "balanced")
    assert sa.RCNN2Classifier().class_weight is None
    assert sa.ContextCNNClassifier().learning_rate == 0.0015
    assert (sa.TCNNClassifier().threshold, sa.TCNNClassifier().class_weight) == (0.47, "balanced")


def test_sleepnets_learning_rate_shrinks_with_its_widest_layer():
    rates = []
    for length in (64, 100_006):
        network = sa.SleepNetClassifier(filters=(1, 1), gru_units=1, dense_units=1)
        network.model_ = network.build_model((1, length), 2)
        rates.append(network._learning_rate())
    assert rates == [0.001, 10 / (25_000 * 2)]


@pytest.mark.parametrize(
    ("network", "width"),
    [
        (sa.CNN2Classifier(), 128),
        (sa.BarnesCNNClassifier(), 16),
        (sa.SleepNetBaselineClassifier(recurrent_units=5), 5),
    ],
)
def test_global_pooling_leaves_one_value_for_each_filter(network, width):
    model = network.set_params(global_pooling="max").build_model((1, 600), 2)
    assert shapes(model, "GlobalMaxPooling1D", "Flatten") == [(width,)]


def test_short_input_names_the_exact_length_that_is_needed():
    network = sa.ContextCNNClassifier()
    with pytest.raises(ValueError, match=r"3840 samples .* at least 11150.*Epocher\(context"):
        network.build_model((1, 3840), 2)
    assert shapes(network.build_model((1, 11150), 2), "MaxPooling1D")[-1] == (1, 32)
    assert sa.HeurDLClassifier().build_model((1,), 2).output_shape == (None, 2)


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (sa.CNN2Classifier(filters=(8, 8)), "kernel_sizes has 4 entries, but filters has 2"),
        (sa.CNN1Classifier(pool_sizes=0), "pool_sizes must hold positive whole numbers"),
        (sa.CNN1Classifier(padding="full"), "padding must be"),
        (sa.CNN1Classifier(output_activation="relu"), "output_activation must be"),
        (sa.RCNN1Classifier(lstm_units=()), "lstm_units is empty"),
        (sa.SleepNetClassifier(global_pooling="mean"), "'average'"),
        (sa.SleepNetBaselineClassifier(architecture="resnet"), "alexnet_gru"),
    ],
)
def test_bad_sizes_are_named(network, message):
    with pytest.raises(ValueError, match=message):
        network.build_model((1, 64), 2)


@pytest.mark.parametrize(
    "name", [n for n in sa.models.__all__ if issubclass(getattr(sa.models, n), sa.KerasClassifier)]
)
def test_every_parameter_is_documented_with_its_default(name):
    network = getattr(sa.models, name)
    entries = dict(
        line.split(" : ") for line in inspect.getdoc(network).splitlines() if " : " in line
    )
    for parameter, default in network().get_params().items():
        assert parameter == "build_fn" or entries[parameter].endswith(f"default={default!r}")
