"""The network of the shipped detectors: in Keras to train it, and in NumPy to run it.

It is convolutional throughout, so it reads a trace of any length and gives a logit for each 10 s.
A stem of a few convolutions describes each 10 s, and dilated residual blocks relate them.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sleepapnea.detectors.traces import COLUMNS, smooth

if TYPE_CHECKING:
    import keras

#: Seconds between two outputs.
STEP = 10

#: A network's arrays, by names such as ``"mix0.kernel"``.
Weights = Mapping[str, np.ndarray]

#: Two ways down to one vector for each 10 s. They err differently, so an ensemble gains from both.
STEMS = ("strided", "pooled")

#: The arrays of each layer.
PARTS = ("kernel", "bias")

_FOCUS = 15  # s. The standard deviation of the window over which a minute's logits are averaged.


def build_network(
    rate: int,
    stem: str,
    width: int,
    dilations: Sequence[int],
    dropout: float,
    n_heads: int,
    n_spare: int = 1,
) -> "keras.Model":
    """Return a model from a trace to logits of shape (steps, n_heads + n_spare).

    A head predicts one database's labels. It is a shared output plus a correction of its own. The
    spare outputs are for other targets.
    """
    from sleepapnea.networks.backend import keras

    layers, trace = keras.layers, keras.Input((None, len(COLUMNS)))
    x = _trunk(trace, rate, stem, width, dilations, dropout)
    corrections = layers.Dense(n_heads, kernel_initializer="zeros", name="heads")(x)
    heads = layers.Dense(1, name="output")(x) + corrections
    spare = layers.Dense(n_spare, kernel_initializer="zeros", name="spare")(x)
    return keras.Model(trace, keras.ops.concatenate([heads, spare], -1))


def build_ensemble(
    networks: Sequence[Weights],
    rate: int,
    dilations: Sequence[int],
    shift: float,
    n_minutes: int | None,
) -> "keras.Model":
    """Return a model from a trace to probabilities of shape (minutes, 2), as NumPy gives them."""
    from sleepapnea.networks.backend import keras

    layers, shape = keras.layers, (n_minutes and n_minutes * 60 * rate, len(COLUMNS))
    trace, logits = keras.Input(shape), []
    for weights in networks:
        own = keras.Input(shape)
        x = _trunk(own, rate, stem_of(weights), len(weights["output.kernel"]), dilations, 0)
        member = keras.Model(own, layers.Dense(1, name="output")(x))
        import_weights(member, weights)
        logits.append(member(trace))

    # `minute_logits` is linear, so its response to each step is the kernel of a convolution.
    pad = int(np.ceil((4 * _FOCUS + abs(shift) - 25) / STEP))
    centre = np.array([pad * STEP + 30 + shift])
    taps = np.ravel([minute_logits(step, centre) for step in np.eye(2 * pad + 60 // STEP)])
    to_minutes = layers.Conv1D(2, len(taps), 60 // STEP, activation="softmax", use_bias=False)
    total = sum(logits[1:], logits[0])
    proba = to_minutes(keras.ops.pad(total, [[0, 0], [pad, pad], [0, 0]], mode="symmetric"))
    to_minutes.set_weights([taps[:, None, None] * [0, 1 / len(networks)]])
    return keras.Model(trace, proba)


def export_weights(model: "keras.Model") -> dict[str, np.ndarray]:
    """Return a model's arrays by name."""
    return {
        f"{layer.name}.{part}": array
        for layer in model.layers
        for part, array in zip(PARTS, layer.get_weights(), strict=False)
    }


def import_weights(model: "keras.Model", weights: Weights) -> None:
    """Give a new model each layer's arrays, where `weights` has some of the right shape."""
    for layer in model.layers:
        arrays = [weights.get(f"{layer.name}.{part}", ()) for part in PARTS]
        if [np.shape(array) for array in arrays] == [tuple(w.shape) for w in layer.weights]:
            layer.set_weights(arrays)


def blend_heads(weights: Weights, shares: np.ndarray) -> dict[str, np.ndarray]:
    """Return a network whose one output is a blend of its heads, in these `shares`."""
    blended = dict(weights)
    for part in PARTS:
        correction = blended.pop(f"heads.{part}") @ shares[:, None].astype(np.float32)
        blended[f"output.{part}"] = blended[f"output.{part}"] + correction
    return blended


def stem_of(weights: Weights) -> str:
    """Return which of `STEMS` a network has."""
    return next(stem for stem in STEMS if f"{stem}0.kernel" in weights)


def encode(weights: Weights, x: np.ndarray, rate: int, dilations: Sequence[int]) -> np.ndarray:
    """Return what the outputs read, (steps, width), for one input of shape (time, columns)."""
    stem = stem_of(weights)
    for i, (kernel, stride, pool) in enumerate(_stem_layers(stem, rate)):
        x = dense(weights, f"{stem}{i}", _taps(x, kernel, stride=stride))
        x = np.maximum(np.maximum.reduce([x[first::pool] for first in range(pool)]), 0)
    for i, dilation in enumerate(dilations):
        hidden = np.maximum(dense(weights, f"mix{i}", _taps(x, 3, dilation=dilation)), 0)
        x = x + dense(weights, f"back{i}", hidden)
    return np.maximum(x, 0)


def dense(weights: Weights, layer: str, x: np.ndarray) -> np.ndarray:
    """Apply one layer to `x` of shape (steps, inputs)."""
    kernel = weights[f"{layer}.kernel"]
    return x @ kernel.reshape(-1, kernel.shape[-1]) + weights[f"{layer}.bias"]


def minute_logits(logits: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Average the logits of each 10 s over the minutes whose middles are at `centres` seconds."""
    return np.interp(centres, (np.arange(len(logits)) + 0.5) * STEP, smooth(logits, _FOCUS / STEP))


def _trunk(
    x: Any, rate: int, stem: str, width: int, dilations: Sequence[int], dropout: float
) -> Any:
    """Apply the Keras layers that `encode` mirrors."""
    from sleepapnea.networks.backend import keras

    layers, ops = keras.layers, keras.ops
    relu = {"activation": "relu", "kernel_initializer": "he_uniform"}
    widths = [width // 2, 2 * width // 3, width, width]
    for i, (kernel, stride, pool) in enumerate(_stem_layers(stem, rate)):
        x = layers.Conv1D(widths[i], kernel, stride, "same", name=f"{stem}{i}", **relu)(x)
        x = layers.MaxPooling1D(pool)(x) if pool > 1 else x
    for i, dilation in enumerate(dilations):
        # A dilated convolution of three taps, in the form that trains fastest on a CPU.
        padded = ops.pad(x, [[0, 0], [dilation, dilation], [0, 0]])
        taps = ops.concatenate([padded[:, : -2 * dilation], x, padded[:, 2 * dilation :]], -1)
        hidden = layers.SpatialDropout1D(dropout)(layers.Dense(width, name=f"mix{i}", **relu)(taps))
        x = x + layers.Dense(width, kernel_initializer="zeros", name=f"back{i}")(hidden)
    return layers.ReLU()(x)


def _stem_layers(stem: str, rate: int) -> list[tuple[int, int, int]]:
    """Return each convolution's kernel size and stride, and the size of the pooling after it."""
    if stem == "strided":
        return [(8, rate, 1), (6, 2, 1), (10, 5, 1)]
    return [(7, 1, rate), (5, 1, 2), (5, 1, 5), (3, 1, 1)]


def _taps(x: np.ndarray, size: int, stride: int = 1, dilation: int = 1) -> np.ndarray:
    """Return what a kernel sees, as (time / stride, size * channels), padded as Keras pads."""
    span = dilation * (size - 1) + 1
    padded = np.pad(x, (((span - stride) // 2, (span - stride + 1) // 2), (0, 0)))
    windows = sliding_window_view(padded, span, axis=0)[::stride, :, ::dilation]
    return np.ascontiguousarray(windows.swapaxes(1, 2)).reshape(len(windows), -1)
