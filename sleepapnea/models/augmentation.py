"""Random changes to training batches, so that a network cannot learn its people by heart."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from sleepapnea._params import check_choice, check_number

#: Samples, targets and weights.
Batch: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]

#: The strength of each augmentation when only its name is given.
DEFAULTS = {
    "stretch": 0.1,
    "gain": 0.2,
    "shared_gain": 0.2,
    "noise": 0.1,
    "mask": 0.1,
    "mixup": 0.2,
}


def check_augmentation(augmentation: Any, shape: tuple[int, ...]) -> dict[str, float]:
    """Return the strength of each augmentation that is on, for epochs of `shape`."""
    if augmentation is None:
        return {}
    if isinstance(augmentation, str) or not isinstance(augmentation, Iterable):
        augmentation = [augmentation]
    strengths = {}
    for name in augmentation:
        check_choice("Each augmentation", name, DEFAULTS)
        value = augmentation[name] if isinstance(augmentation, Mapping) else DEFAULTS[name]
        limit = 1 if name in ("stretch", "mask") else np.inf
        if check_number(f"augmentation[{name!r}]", value, 0, limit, closed="left"):
            strengths[name] = float(value)
    if len(shape) == 1 and (timed := sorted(strengths.keys() & {"gain", "shared_gain", "stretch"})):
        raise ValueError(
            f"The augmentations {timed} need signals of shape (epochs, channels, time), but X is a "
            "table of features. Use 'noise', 'mask' or 'mixup'."
        )
    return strengths


def augment(batch: Batch, strengths: Mapping[str, float], rng: np.random.Generator) -> Batch:
    """Return a changed copy of a batch."""
    x, targets, weights = batch
    for change in (stretch, gain, shared_gain, noise, mask):
        if strength := strengths.get(change.__name__):
            x = change(x, strength, rng).astype(np.float32, copy=False)
    batch = x, targets, weights
    return mixup(batch, strengths["mixup"], rng) if "mixup" in strengths else batch


def stretch(x: np.ndarray, most: float, rng: np.random.Generator) -> np.ndarray:
    """Play each epoch up to a fraction `most` faster or slower, keeping its centre in place.

    The centre is where the labelled time lies when there is context. The edges are mirrored.
    """
    half = (x.shape[-1] - 1) / 2
    times = half + (np.arange(x.shape[-1]) - half) * rng.uniform(1 - most, 1 + most, (len(x), 1, 1))
    times = 2 * half - np.abs(2 * half - np.abs(times))
    below = times.astype(int)
    above = np.minimum(below + 1, x.shape[-1] - 1)
    left, right = (np.take_along_axis(x, index, axis=-1) for index in (below, above))
    return left + (right - left) * (times - below).astype(np.float32)


def gain(x: np.ndarray, spread: float, rng: np.random.Generator) -> np.ndarray:
    """Scale each channel of each epoch about its mean, by a log-normal factor."""
    mean = x.mean(axis=-1, keepdims=True)
    return mean + (x - mean) * rng.lognormal(0, spread, mean.shape).astype(np.float32)


def shared_gain(x: np.ndarray, spread: float, rng: np.random.Generator) -> np.ndarray:
    """Scale all channels of each epoch about their means, by one log-normal factor."""
    mean = x.mean(axis=-1, keepdims=True)
    return mean + (x - mean) * rng.lognormal(0, spread, (len(x), 1, 1)).astype(np.float32)


def noise(x: np.ndarray, level: float, rng: np.random.Generator) -> np.ndarray:
    """Add white noise, at `level` times the standard deviation of the channel or feature."""
    spread = x.std(axis=-1 if x.ndim == 3 else 0, keepdims=True)
    return x + level * spread * rng.standard_normal(x.shape, dtype=np.float32)


def mask(x: np.ndarray, most: float, rng: np.random.Generator) -> np.ndarray:
    """Replace a span of up to a fraction `most` of each epoch by each channel's mean.

    In a table, each value is replaced by its feature's mean with probability `most`.
    """
    if x.ndim == 2:
        return np.where(rng.random(x.shape) < most, x.mean(axis=0), x)
    lengths = rng.integers(int(most * x.shape[-1]) + 1, size=(len(x), 1, 1))
    offsets = np.arange(x.shape[-1]) - rng.integers(x.shape[-1] - lengths + 1)
    return np.where((offsets >= 0) & (offsets < lengths), x.mean(axis=-1, keepdims=True), x)


def mixup(batch: Batch, alpha: float, rng: np.random.Generator) -> Batch:
    """Blend each epoch with another, in shares drawn from Beta(`alpha`, `alpha`).

    The targets are blended so that the cross-entropy is the same blend of the two weighted losses.
    """
    x, targets, weights = batch
    other = rng.permutation(len(x))
    share = rng.beta(alpha, alpha, len(x)).astype(np.float32)
    own, theirs = share * weights, (1 - share) * weights[other]
    pull = np.divide(own, own + theirs, out=share.copy(), where=own + theirs > 0)[:, None]
    share = share.reshape(-1, *[1] * (x.ndim - 1))
    x = share * x + (1 - share) * x[other]
    return x, pull * targets + (1 - pull) * targets[other], own + theirs
