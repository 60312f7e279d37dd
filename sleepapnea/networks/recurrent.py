"""Networks with recurrence, and SleepNet's baselines. Their estimators describe the arguments."""

from collections.abc import Sequence

from sleepapnea._params import check_choice, check_positive
from sleepapnea.networks.backend import keras
from sleepapnea.networks.blocks import (
    Sizes,
    Tensor,
    as_sequence,
    as_sizes,
    dense_stack,
    drop,
    finish,
    layers,
    plan_stages,
    summarise,
)
from sleepapnea.networks.convolutional import relu_stages

#: Filters, kernel sizes, pool sizes and strides of the baselines' convolutions.
_FRONT_ENDS: dict[str, tuple[tuple[int, ...], Sizes, Sizes, Sizes]] = {
    "none": ((), 1, 1, 1),
    "cnn": ((64, 128), 3, 2, 1),
    "alexnet": ((96, 256, 384, 384, 256), (11, 5, 3, 3, 3), (2, 2, 1, 1, 2), (4, 1, 1, 1, 1)),
    "vgg16": ((64, 64, 128, 128, 256, 256, 256, *[512] * 6), 3, (1, 2, 1, 2, *[1, 1, 2] * 3), 1),
}

#: Each baseline's front end, and its recurrent layer if any.
_BASELINES = {
    "lstm": ("none", layers.LSTM),
    "vgg16": ("vgg16", None),
    "alexnet": ("alexnet", None),
    "alexnet_lstm": ("alexnet", layers.LSTM),
    "alexnet_gru": ("alexnet", layers.GRU),
    "cnn_lstm": ("cnn", layers.LSTM),
    "cnn_gru": ("cnn", layers.GRU),
}


def rcnn(
    input_shape: Sequence[int],
    n_classes: int,
    *,
    filters: Sizes,
    kernel_sizes: Sizes,
    pool_sizes: Sizes,
    padding: str,
    lstm_units: Sizes,
    bidirectional: bool,
    attention: bool,
    dense_units: Sizes,
    dropout: float,
    output_activation: str,
    batch_norm: bool,
) -> keras.Model:
    """Build system 3 of Manoj and Athiamaan or, with `batch_norm`, their system 5."""
    inputs, x = as_sequence(input_shape)
    stages = plan_stages(x.shape[1], filters, kernel_sizes, pool_sizes, padding)
    x = relu_stages(x, stages, batch_norm)
    widths = as_sizes("lstm_units", lstm_units)
    if not widths:
        raise ValueError("lstm_units is empty. Give the width of at least one layer.")
    for depth, width in enumerate(widths, 1):
        lstm = layers.LSTM(width, return_sequences=bool(attention) or depth < len(widths))
        x = (layers.Bidirectional(lstm) if bidirectional else lstm)(x)
    x = dense_stack(drop(_attend(x) if attention else x, dropout), dense_units, dropout=0)
    return finish(inputs, x, n_classes, output_activation, "rcnn2" if batch_norm else "rcnn1")


def _attend(x: Tensor) -> Tensor:
    """Average over time with learnt weights, which are the output of the layer ``attention``."""
    scores = layers.Dense(1, use_bias=False)(layers.Dense(x.shape[-1], activation="tanh")(x))
    weights = layers.Activation("softmax", name="attention")(layers.Flatten()(scores))
    return layers.Dot(axes=1)([weights, x])


def sleepnet(
    input_shape: Sequence[int],
    n_classes: int,
    *,
    filters: Sizes,
    kernel_sizes: Sizes,
    pool_sizes: Sizes,
    strides: Sizes,
    padding: str,
    gru_units: Sizes,
    global_pooling: str | None,
    dense_units: Sizes,
    dropout: float,
) -> keras.Model:
    """Build Table 4 of Hemrajani et al."""
    inputs, x = as_sequence(input_shape)
    x = relu_stages(x, plan_stages(x.shape[1], filters, kernel_sizes, pool_sizes, padding, strides))
    for i, width in enumerate(as_sizes("gru_units", gru_units)):
        x = drop(x, dropout) if i else x
        x = layers.Bidirectional(layers.GRU(width, return_sequences=True))(x)
    x = dense_stack(summarise(x, global_pooling), dense_units, dropout)
    return finish(inputs, x, n_classes, "binary", "sleepnet")


def sleepnet_baseline(
    input_shape: Sequence[int],
    n_classes: int,
    *,
    architecture: str,
    width: float,
    recurrent_units: int,
    bidirectional: bool,
    global_pooling: str | None,
    dense_units: Sizes,
    dropout: float,
) -> keras.Model:
    """Build one of the networks in Table 5 of Hemrajani et al."""
    check_choice("architecture", architecture, _BASELINES)
    check_positive("width", width)
    front_end, cell = _BASELINES[architecture]
    filters, kernels, pools, strides = _FRONT_ENDS[front_end]
    filters = tuple(max(1, round(width * count)) for count in filters)
    inputs, x = as_sequence(input_shape)
    x = relu_stages(x, plan_stages(x.shape[1], filters, kernels, pools, "same", strides))
    if cell is not None:
        recurrent = cell(recurrent_units, return_sequences=global_pooling is not None)
        x = (layers.Bidirectional(recurrent) if bidirectional else recurrent)(x)
    if cell is None or global_pooling is not None:
        x = summarise(x, global_pooling)
    return finish(inputs, dense_stack(x, dense_units, dropout), n_classes, "binary", architecture)
