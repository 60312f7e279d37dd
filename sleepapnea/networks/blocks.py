"""The pieces that the architectures share. All are stock Keras layers."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from sleepapnea._params import check_choice
from sleepapnea.networks.backend import keras

Tensor: TypeAlias = Any
Sizes: TypeAlias = int | Sequence[int]

layers = keras.layers


def walk(layer: keras.Layer) -> Iterator[keras.Layer]:
    """Yield a model and all its layers, those inside other layers included."""
    yield layer
    if isinstance(layer, keras.Model):
        inside = layer.layers
    else:  # A wrapper, or a custom layer with layers as its attributes.
        public = [value for name, value in vars(layer).items() if not name.startswith("_")]
        inside = [v for value in public for v in (value if isinstance(value, list) else [value])]
    for inner in inside:
        if isinstance(inner, keras.Layer):
            yield from walk(inner)


def is_recurrent(model: keras.Model) -> bool:
    """Tell whether a model loops over time, which is slow outside a graph."""
    return any(isinstance(layer, layers.RNN) for layer in walk(model))


def as_sequence(input_shape: Sequence[int]) -> tuple[Tensor, Tensor]:
    """Return the input for epochs of (channels, time) or (time,), and it as (time, channels)."""
    inputs = keras.Input(tuple(input_shape))
    if len(input_shape) == 1:
        return inputs, layers.Reshape((input_shape[0], 1))(inputs)
    if len(input_shape) == 2:
        return inputs, layers.Permute((2, 1))(inputs)
    raise ValueError(
        f"input_shape is one epoch's shape, (channels, time) or (n_features,), got {input_shape}."
    )


def as_sizes(name: str, sizes: Sizes, count: int | None = None) -> list[int]:
    """Return one size for each layer. A single number stands for all `count` layers."""
    values = np.atleast_1d(sizes).tolist()
    if not all(type(value) is int and value > 0 for value in values):
        raise ValueError(f"{name} must hold positive whole numbers, got {sizes!r}.")
    if count is None or len(values) == count:
        return values
    if np.ndim(sizes) == 0:
        return values * count
    raise ValueError(
        f"{name} has {len(values)} entries, but filters has {count}. Give one for each "
        "convolution, or a single number for all."
    )


def plan_stages(
    length: int,
    filters: Sizes,
    kernel_sizes: Sizes,
    pool_sizes: Sizes,
    padding: str,
    strides: Sizes = 1,
) -> list[dict[str, Any]]:
    """Return the settings of each stage of convolution and pooling, for `convolve` and `pool`.

    Raises a ValueError if `length` samples do not last to the end. With ``padding="auto"``, such
    input is padded instead.
    """
    check_choice("padding", padding, ["valid", "same", "auto"])
    widths = as_sizes("filters", filters)
    kernels = as_sizes("kernel_sizes", kernel_sizes, len(widths))
    pools = as_sizes("pool_sizes", pool_sizes, len(widths))
    steps = as_sizes("strides", strides, len(widths))
    needed = 1
    for kernel, size, stride in zip(kernels[::-1], pools[::-1], steps[::-1], strict=True):
        needed = (needed * size - 1) * stride + kernel
    if padding == "auto":
        padding = "valid" if length >= needed else "same"
    if padding == "valid" and length < needed:
        raise ValueError(
            f"Epochs of {length} samples (n_features = {length}) are too short: kernel_sizes="
            f"{tuple(kernels)} and pool_sizes={tuple(pools)} need at least {needed}. Use longer "
            "epochs or Epocher(context=...), smaller kernels and pools, or padding='same'."
        )
    return [
        {"filters": width, "kernel": kernel, "pool": size, "stride": stride, "padding": padding}
        for width, kernel, size, stride in zip(widths, kernels, pools, steps, strict=True)
    ]


def convolve(x: Tensor, stage: dict[str, Any], activation: str | None = None) -> Tensor:
    """Apply a stage's convolution."""
    return layers.Conv1D(
        stage["filters"], stage["kernel"], stage["stride"], stage["padding"], activation=activation
    )(x)


def pool(x: Tensor, stage: dict[str, Any]) -> Tensor:
    """Apply a stage's max-pooling."""
    if stage["pool"] == 1:
        return x
    return layers.MaxPooling1D(stage["pool"], padding=stage["padding"])(x)


def normalise(x: Tensor) -> Tensor:
    """Apply batch normalisation.

    Keras's momentum of 0.99 needs some 500 steps to forget its initial statistics, which is longer
    than a small cohort trains for. Until then, validation and prediction would be wrong.
    """
    return layers.BatchNormalization(momentum=0.9)(x)


def drop(x: Tensor, rate: float) -> Tensor:
    """Apply dropout, unless its rate is zero."""
    return layers.Dropout(rate)(x) if rate else x


def summarise(x: Tensor, global_pooling: str | None) -> Tensor:
    """Turn a sequence into a vector: pool it over time, or else flatten it."""
    kinds = {
        None: layers.Flatten,
        "average": layers.GlobalAveragePooling1D,
        "max": layers.GlobalMaxPooling1D,
    }
    return kinds[check_choice("global_pooling", global_pooling, kinds)]()(x)


def dense_stack(x: Tensor, units: Sizes, dropout: float, activation: str = "relu") -> Tensor:
    """Apply dense layers, each followed by dropout."""
    for width in as_sizes("dense_units", units):
        x = drop(layers.Dense(width, activation=activation)(x), dropout)
    return x


def finish(inputs: Tensor, x: Tensor, n_classes: int, output: str, name: str) -> keras.Model:
    """Add the output layer, and return the model.

    `output` is ``"softmax"``, ``"sigmoid"`` (one for each class), or ``"binary"`` (a single sigmoid
    for two classes, and softmax for more).
    """
    if output == "binary":
        n_classes, output = (1, "sigmoid") if n_classes == 2 else (n_classes, "softmax")
    check_choice("output_activation", output, ["softmax", "sigmoid"])
    # Probabilities need full precision, also when the other layers use less.
    last = layers.Dense(n_classes, activation=output, dtype=keras.config.floatx())
    return keras.Model(inputs, last(x), name=name)
