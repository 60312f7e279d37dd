"""Networks without recurrence. Their estimators in `sleepapnea.models` describe the arguments."""

from collections.abc import Sequence

from sleepapnea.networks.backend import keras
from sleepapnea.networks.blocks import (
    Sizes,
    Tensor,
    as_sequence,
    as_sizes,
    convolve,
    dense_stack,
    drop,
    finish,
    layers,
    normalise,
    plan_stages,
    pool,
    summarise,
)


def dense(
    input_shape: Sequence[int], n_classes: int, *, dense_units: Sizes, dropout: float
) -> keras.Model:
    """Build a plain dense network."""
    inputs = keras.Input(tuple(input_shape))
    x = layers.Flatten()(inputs) if len(input_shape) > 1 else inputs
    return finish(inputs, dense_stack(x, dense_units, dropout), n_classes, "softmax", "dense")


def heurdl(
    input_shape: Sequence[int],
    n_classes: int,
    *,
    filters: Sizes,
    kernel_sizes: Sizes,
    pool_sizes: Sizes,
    padding: str,
    dense_units: Sizes,
    dropout: float,
) -> keras.Model:
    """Build Table 1 of Band and Deshmukh."""
    inputs, x = as_sequence(input_shape)
    for i, stage in enumerate(plan_stages(x.shape[1], filters, kernel_sizes, pool_sizes, padding)):
        x = pool(convolve(normalise(x) if i else x, stage, "relu"), stage)
    x = dense_stack(layers.Flatten()(drop(x, dropout)), dense_units, dropout)
    return finish(inputs, x, n_classes, "softmax", "heurdl")


def relu_stages(x: Tensor, stages: list[dict], batch_norm: bool = False) -> Tensor:
    """Apply stages of convolution, ReLU and pooling. `batch_norm` normalises all but the last."""
    for stage in stages:
        if batch_norm and stage is not stages[-1]:
            x = layers.Activation("relu")(normalise(convolve(x, stage)))
        else:
            x = convolve(x, stage, "relu")
        x = pool(x, stage)
    return x


def cnn(
    input_shape: Sequence[int],
    n_classes: int,
    *,
    filters: Sizes,
    kernel_sizes: Sizes,
    pool_sizes: Sizes,
    padding: str,
    global_pooling: str | None,
    dense_units: Sizes,
    dropout: float,
    output_activation: str,
    batch_norm: bool,
) -> keras.Model:
    """Build system 2 of Manoj and Athiamaan or, with `batch_norm`, their system 4."""
    inputs, x = as_sequence(input_shape)
    stages = plan_stages(x.shape[1], filters, kernel_sizes, pool_sizes, padding)
    x = summarise(relu_stages(x, stages, batch_norm), global_pooling)
    if batch_norm:
        for width in as_sizes("dense_units", dense_units):
            x = drop(layers.Activation("relu")(normalise(layers.Dense(width)(x))), dropout)
    else:
        x = dense_stack(x, dense_units, dropout)
    return finish(inputs, x, n_classes, output_activation, "cnn2" if batch_norm else "cnn1")


def context_cnn(
    input_shape: Sequence[int],
    n_classes: int,
    *,
    filters: Sizes,
    kernel_sizes: Sizes,
    pool_sizes: Sizes,
    padding: str,
    dropout: float,
    global_pooling: str | None,
    dense_units: Sizes,
    dense_dropout: float,
    output: str = "binary",
) -> keras.Model:
    """Build the network of Siu and Miri, or that of Barnes et al. which it extends."""
    inputs, x = as_sequence(input_shape)
    for stage in plan_stages(x.shape[1], filters, kernel_sizes, pool_sizes, padding):
        x = layers.Activation("elu")(normalise(convolve(x, stage)))
        x = drop(pool(x, stage), dropout)
    x = dense_stack(summarise(x, global_pooling), dense_units, dense_dropout, "elu")
    return finish(inputs, x, n_classes, output, "context_cnn")


def tcnn(
    input_shape: Sequence[int],
    n_classes: int,
    *,
    filters: Sizes,
    kernel_sizes: Sizes,
    pool_sizes: Sizes,
    padding: str,
    dropout: float,
    tcn_filters: int,
    tcn_kernel_size: int,
    dilations: Sizes,
    flatten: bool,
) -> keras.Model:
    """Build Table II of Bonner et al. The causal blocks lie between ``tcn_in`` and ``tcn_out``."""
    inputs, x = as_sequence(input_shape)
    for stage in plan_stages(x.shape[1], filters, kernel_sizes, pool_sizes, padding):
        x = drop(pool(normalise(convolve(x, stage, "elu")), stage), dropout)
    if flatten:
        x = layers.Reshape((x.shape[1] * x.shape[2], 1))(x)
    x = layers.Identity(name="tcn_in")(x)
    for dilation in as_sizes("dilations", dilations):
        x = _residual_block(x, tcn_filters, tcn_kernel_size, dilation, dropout)
    x = layers.Identity(name="tcn_out")(x)
    last_step = layers.Flatten()(layers.Cropping1D((x.shape[1] - 1, 0))(x))
    return finish(inputs, last_step, n_classes, "softmax", "tcnn")


def _residual_block(x: Tensor, filters: int, kernel: int, dilation: int, dropout: float) -> Tensor:
    shortcut = x if x.shape[-1] == filters else layers.Conv1D(filters, 1)(x)
    for _ in range(2):
        x = layers.Conv1D(filters, kernel, padding="causal", dilation_rate=dilation)(x)
        x = drop(layers.Activation("elu")(normalise(x)), dropout)
    return layers.Activation("elu")(layers.Add()([x, shortcut]))
