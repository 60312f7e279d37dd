"""Random, distorted stretches of whole nights to train on.

A stretch has a target for every 10 s, so neighbouring minutes share their computation. That is
many times cheaper than a window for each minute.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from sleepapnea.detectors.network import STEP
from sleepapnea.detectors.traces import RATES, network_input

#: Length of a stretch.
CROP_MINUTES = 24

#: A label's weight at each of its seconds. The middle of a minute stands for it best.
_PROFILE = np.maximum(0, 1 - np.abs(np.arange(60) - 29.5) / 24) * 2.5

#: The largest change of pace, and the spread of gain and of noise, on a log or a column's scale.
_DISTORTIONS = {"heartbeat": (0.2, 0.4, 0.3), "oximetry": (0.15, 0.1, 0.1)}
_GAINS = np.array([1, 0.5, 0.5, 0.7])  # What is relative to the night differs less between people.
_NOISE = np.array([0.02, 0.5, 1], np.float32)
_QUICK_PACES = (1.25, 2)


@dataclass(frozen=True)
class TrainingNight:
    """A night's trace, and what each output of a network should say about each second of it."""

    #: As `Trace.values`.
    values: np.ndarray
    #: Of shape (seconds, outputs), from 0 to 1.
    targets: np.ndarray
    #: Of the same shape. Zero where there is no target.
    weights: np.ndarray
    #: The middle of each labelled minute, in seconds.
    centres: np.ndarray
    #: The number of its database.
    database: int


def spread_labels(
    onsets: np.ndarray, labels: np.ndarray, weights: np.ndarray, n_seconds: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return a target and a weight for each second, from labelled minutes, which may repeat."""
    seconds = np.round(onsets).astype(int)[:, None] + np.arange(60)
    inside = (seconds >= 0) & (seconds < n_seconds)
    spread = weights[:, None] * _PROFILE
    total = np.bincount(seconds[inside], spread[inside], n_seconds)
    positive = np.bincount(seconds[inside], (spread * labels[:, None])[inside], n_seconds)
    return positive / np.maximum(total, 1e-12), total


@dataclass(frozen=True)
class Crops:
    """Draws batches from some nights."""

    nights: Sequence[TrainingNight]
    signal: str
    #: How often each database's nights are drawn.
    shares: np.ndarray
    augmentation: float
    #: The share of stretches that are played up to twice as fast, to show short cycles.
    quickened: float = 0
    #: The last outputs may count events, each in a part of a step. These are the parts' middles,
    #: in seconds from that of the step.
    count_offsets: Sequence[float] = ()

    def draw(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Return inputs, and targets and weights of shape (size, steps, outputs)."""
        databases = np.array([night.database for night in self.nights])
        minutes = np.array([len(night.centres) for night in self.nights])
        chances = self.shares[databases] * minutes / np.bincount(databases, minutes)[databases]
        chosen = rng.choice(len(self.nights), size, p=chances / chances.sum())
        crops = [self._crop(self.nights[i], rng) for i in chosen]
        x, y, weights = (np.stack(part, dtype=np.float32) for part in zip(*crops, strict=True))
        batch = network_input(x), y, weights
        return _mix_up(*batch, 0.2 * self.augmentation, rng) if self.augmentation else batch

    def _crop(self, night: TrainingNight, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        rate, seconds = RATES[self.signal], 60 * CROP_MINUTES
        pace = np.exp(rng.uniform(-1, 1) * _DISTORTIONS[self.signal][0] * self.augmentation)
        if rng.random() < self.quickened:
            pace = rng.uniform(*_QUICK_PACES)
        start = rng.choice(night.centres) - rng.uniform(0.1, 0.9) * seconds * pace
        positions = start * rate + (np.arange(seconds * rate) + 0.5) * pace - 0.5
        x = self._distort(_resample(night.values, positions), rng)

        n_seconds, n_outputs = night.targets.shape
        first_count = n_outputs - len(self.count_offsets)
        offsets = np.r_[np.zeros(first_count), self.count_offsets]
        middles = (np.arange(seconds // STEP) + 0.5)[:, None] * STEP + offsets
        times = np.floor(start + middles * pace).astype(int)
        places = times.clip(0, n_seconds - 1) * n_outputs + np.arange(n_outputs)
        y = night.targets.take(places)
        y[:, first_count:] = np.minimum(y[:, first_count:] * pace, 1)
        return x, y, night.weights.take(places) * ((times >= 0) & (times < n_seconds))

    def _distort(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Mimic another person and device: gain, noise, an oximeter's averaging, and dropouts."""
        _, gain, noise = np.multiply(_DISTORTIONS[self.signal], self.augmentation)
        x[:, :4] *= np.exp(rng.normal(size=4) * gain * _GAINS).astype(np.float32)
        if self.signal == "oximetry" and rng.random() < 0.2 * self.augmentation:
            x[:, :3] = uniform_filter1d(x[:, :3], rng.choice([3, 5, 7]), axis=0)
        if self.signal == "oximetry" and rng.random() < 0.15 * self.augmentation:
            hold = rng.integers(2, 6)
            x[:, :2] = np.repeat(x[hold // 2 :: hold, :2], hold, axis=0)[: len(x)]
        if rng.random() < 0.5:
            x[:, :3] += rng.standard_normal((len(x), 1), np.float32) * _NOISE * noise * rng.random()
        for start in rng.integers(len(x), size=rng.poisson(1.5 * self.augmentation)):
            x[start : start + int(rng.exponential(10 * RATES[self.signal])), 4] = 0
        return x


def _mix_up(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, alpha: float, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """Blend each stretch, and its targets, with a little of the one before (Zhang et al. 2018)."""
    own = rng.beta(alpha, alpha, (len(x), 1, 1)).astype(np.float32)

    def blend(values: np.ndarray) -> np.ndarray:
        return np.maximum(own, 1 - own) * values + np.minimum(own, 1 - own) * np.roll(values, 1, 0)

    # Unrelated signals add in power, so the blend is scaled back to their size.
    x, total = blend(x) / np.hypot(own, 1 - own), blend(weights)
    return x, blend(weights * y) / np.maximum(total, 1e-9), total


def _resample(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Interpolate rows. Beyond the ends of the night, they are marked as missing."""
    before = np.floor(positions).astype(int)
    part = (positions - before).astype(np.float32)[:, None]
    first, second = (values.take(rows, axis=0, mode="clip") for rows in (before, before + 1))
    x = first + (second - first) * part
    x[(before < 0) | (before >= len(values)), 4] = 0
    return x
