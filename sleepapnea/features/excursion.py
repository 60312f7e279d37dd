"""The size of the breaths in an airflow or effort signal, and where the sensor was lost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from sleepapnea.data.intervals import count_epochs, runs
from sleepapnea.data.signal import Signal

#: Hz at which breathing is analysed.
RATE = 4

#: Seconds without breathing beyond which the sensor is taken to be off.
MAX_EVENT = 180

_BASELINE = 120  # Seconds before an event.
_MIN_NOISE = 300  # Seconds. Less is a restless sleeper.
_SPECTRUM = 15  # Minutes whose spectra are averaged to find a rhythm.
_BAND = (0.1, 0.7)  # Hz: 6 to 42 breaths a minute.


@dataclass(frozen=True)
class Breathing:
    """One breathing channel. Each array has `RATE` samples a second, for the whole night."""

    wave: np.ndarray
    #: Peak-to-trough size of the breaths; NaN where the sensor was lost.
    excursion: np.ndarray
    #: The excursion that an event starting at this sample is measured against.
    baseline: np.ndarray
    #: Whether that is stable breathing, and not the deep breaths between other events.
    stable: np.ndarray

    @property
    def usable(self) -> np.ndarray:
        """Whether each second has a signal."""
        return np.isfinite(self.excursion).reshape(-1, RATE).all(axis=1)


def measure_breathing(signal: Signal, duration: float) -> Breathing:
    """Return the excursion of a breathing channel, whatever its unit, sign and offset."""
    wave = _resample(signal, count_epochs(duration, 1) * RATE)
    if signal.sfreq < 1:  # Too slow to show breaths.
        wave[:] = np.nan
    has_rhythm, period = _rhythm(wave, np.clip(signal.sfreq, 1, RATE) / 2)
    excursion = _excursion(wave, round(RATE * np.clip(1.1 * period, 4, 9)))
    excursion[_is_noise(excursion, has_rhythm)] = np.nan
    for start, stop in _silences(excursion):
        excursion[start:stop] = np.nan
    return Breathing(wave, excursion, *_baseline(excursion))


def _resample(signal: Signal, n_samples: int) -> np.ndarray:
    """Return means over half a second, which damp heartbeats, snoring and noise."""
    data, time = signal.data, np.arange(n_samples) / RATE
    block = max(1, int(signal.sfreq // (2 * RATE)))
    if len(data) < block:
        return np.full(n_samples, np.nan)
    blocks = data[: len(data) // block * block].reshape(-1, block)
    means = pd.Series(blocks.mean(axis=1, dtype=float)).replace([np.inf, -np.inf], np.nan)
    width = max(1, round(signal.sfreq / block / 2))
    smooth = means.rolling(width, center=True, min_periods=(width + 1) // 2).mean().to_numpy()
    wave = np.interp(time * signal.sfreq / block, np.arange(len(smooth)), smooth)
    return np.where(time < signal.duration, wave, np.nan)


def _rhythm(wave: np.ndarray, nyquist: float) -> tuple[np.ndarray, float]:
    """Tell which samples lie in minutes with a breathing rhythm, and a breath's usual seconds.

    A loose sensor gives noise, whose spectrum is a smooth curve where breathing has a peak.
    """
    size = 60 * RATE
    frequency = np.fft.rfftfreq(size, 1 / RATE)
    inside = (frequency >= _BAND[0]) & (frequency <= min(_BAND[1], nyquist))
    minutes = np.pad(wave, (0, -len(wave) % size), mode="edge").reshape(-1, size)
    slopes = np.nan_to_num(np.diff(minutes, prepend=minutes[:, :1]))
    power = np.abs(np.fft.rfft(slopes)[:, inside]) ** 2
    share = power / np.maximum(power.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    local = pd.DataFrame(share).rolling(min(_SPECTRUM, len(share)), center=True).mean()
    local = local.bfill().ffill().to_numpy()
    level = np.log(sliding_window_view(local, 3, axis=1).mean(axis=2) + 1e-9)
    centres = frequency[inside][1:-1]
    curve = np.vander(np.log(centres), 3)
    excess = level - level @ (curve @ np.linalg.pinv(curve))
    has_rhythm = excess.max(axis=1) > np.log(1.55)
    pace = np.median(centres[level[has_rhythm].argmax(axis=1)]) if has_rhythm.any() else np.inf
    return np.repeat(has_rhythm, size)[: len(wave)], float(1 / pace)


def _excursion(wave: np.ndarray, width: int) -> np.ndarray:
    """Return the size of the breaths, from windows of `width` samples: a little over one breath.

    A window's size is its range about its own trend, so that the drift of a thermistor during an
    apnea is not taken for a breath. Each sample takes the quietest window that holds it, which
    keeps the edges of an event where they are.
    """
    if len(wave) < width:
        return np.full(len(wave), np.nan)
    windows = sliding_window_view(wave, width).T
    ramp = np.arange(width) - (width - 1) / 2
    level = windows - np.outer(ramp, ramp @ (windows - windows[0]) / (ramp @ ramp))
    size = np.pad(np.ptp(level, axis=0), width - 1, constant_values=np.nan)
    return np.fmin.reduce(sliding_window_view(size, width).T)


def _is_noise(excursion: np.ndarray, has_rhythm: np.ndarray) -> np.ndarray:
    """Tell where there is mostly no rhythm and a steady size.

    Repeated apneas blur the rhythm too, but are far from steady.
    """
    around = pd.Series(excursion[::RATE]).rolling(_MIN_NOISE, center=True, min_periods=1)
    suspect = (around.quantile(0.9) <= 3 * around.quantile(0.25)) & ~has_rhythm[::RATE]
    share = suspect.rolling(2 * _MIN_NOISE, center=True, min_periods=1).mean()
    # A minute of breathing gives its whole window a rhythm, so noise reaches that much further.
    widest = share.rolling(60 * (_SPECTRUM - 1), center=True, min_periods=1).max()
    return np.repeat(widest.to_numpy() > 0.5, RATE)


def _silences(excursion: np.ndarray) -> np.ndarray:
    """Return the runs without breaths that are too long to be apneas.

    They are measured against the night's best 20 minutes, since a sensor may be off for most of it.
    """
    seconds = pd.Series(excursion[::RATE]).fillna(0)
    best = seconds.rolling(min(1200, len(seconds))).quantile(0.75).max()
    quiet = runs(~(excursion > 0.03 * best))
    return quiet[quiet[:, 1] - quiet[:, 0] > MAX_EVENT * RATE]


def _baseline(excursion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the baseline, and whether the last two minutes were stable.

    It is their usual breath if they were, and otherwise the size of their few largest.
    """
    before = pd.Series(excursion[::RATE]).rolling(_BASELINE, min_periods=10)
    low, usual, large = (np.repeat(before.quantile(q).to_numpy(), RATE) for q in (0.25, 0.5, 0.9))
    stable = (low >= 0.7 * usual) & (usual >= 0.4 * large)
    return np.where(stable, usual, large), stable
