"""Cleaning a night of SpO2, and finding the true time between its readings."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sleepapnea.data.artefacts import flat_runs
from sleepapnea.data.intervals import count_epochs, runs
from sleepapnea.data.signal import Signal

#: Points of SpO2 by which a file's scaling can move a whole percentage.
ROUNDING = 0.05

#: Seconds between readings beyond which some desaturations are missed.
FULL_DETAIL = 4

#: Seconds between readings beyond which apneas cannot be seen: a cycle can take as little as 40.
MAX_INTERVAL = 20

#: Seconds without a reading that one desaturation may span.
MAX_GAP = 10

_PLAUSIBLE = (40, 100.5)  # %. Oximeters write 0, 127 and the like when they have no reading.
_MAX_STEP = 4  # Points from one second to the next.
_MIN_STRETCH = 10  # Seconds. Less than this between two jumps or gaps is an artefact.
_FROZEN = 7200  # Seconds without a change that mean a stuck oximeter.
_SETTLING = 90  # Seconds after a dropout whose median is the level that the sensor locks on to.
_MIN_RAMP = 3  # Points below that level.
_LOOSE = 8  # Points below the night's median, for a brief stretch between two dropouts.
_PART = 1800  # Seconds that are judged together, for a device that slows down in the night.
_SPOT_CHECKS = 120  # Seconds. Three quarters of a real night's changes are never this far apart.
_MIN_CHANGES = 12  # Fewer say nothing about the time between readings.


@dataclass(frozen=True)
class CleanSpO2:
    """A night of SpO2 at 1 Hz, without its artefacts."""

    #: Percent, of shape (n_seconds,). NaN where there is no valid reading.
    values: np.ndarray
    #: The true seconds between readings, which a file's sampling rate can hide. At least 1.
    interval: float

    @property
    def is_too_slow(self) -> bool:
        """Whether the readings are too far apart to show apneas."""
        return self.interval > MAX_INTERVAL

    @property
    def usable(self) -> np.ndarray:
        """Whether each second can be scored. None can if the readings are too far apart."""
        return np.isfinite(self.values) & (not self.is_too_slow)

    @property
    def scorable(self) -> np.ndarray:
        """The values, with NaN wherever they are not `usable`."""
        return np.where(self.usable, self.values, np.nan)


def clean_spo2(signal: Signal, duration: float) -> CleanSpO2:
    """Return SpO2 in percent for each second of a night that lasts `duration` seconds.

    The signal may have any rate, and be in percent or a fraction. These become NaN: dropout codes,
    spikes, the ramp of a sensor that is locking on, the readings of a loose probe, two hours
    without a change, and any part with readings too far apart. Whole percentages that went through
    an analogue output are made whole again.
    """
    spo2 = _whole_levels(_each_second(signal, count_epochs(duration, 1)))
    spacing = _fill_between_readings(spo2)
    interval = max(1 / signal.sfreq, spacing, _hidden_interval(spo2))
    if interval <= MAX_INTERVAL:
        _drop_slow_parts(spo2)
    _drop_loose_probe(spo2, interval)
    _drop_spikes(spo2, max(_MAX_STEP, interval))
    _drop_lock_on(spo2)
    for start, stop in flat_runs(spo2, _FROZEN):
        spo2[start:stop] = np.nan
    return CleanSpO2(np.minimum(spo2, 100), round(float(interval), 3))


def _each_second(signal: Signal, n_seconds: int) -> np.ndarray:
    """Return the median of each second's plausible samples, in percent."""
    data = signal.data.astype(float)
    if np.sum((data > 0.4) & (data <= 1.005)) > np.sum(data > 1.005):
        data *= 100
    data[~((data >= _PLAUSIBLE[0]) & (data <= _PLAUSIBLE[1]))] = np.nan
    seconds = np.arange(n_seconds)
    if signal.sfreq <= 1:
        return np.append(data, np.nan)[np.minimum(seconds * signal.sfreq, len(data)).astype(int)]
    valid = np.flatnonzero(np.isfinite(data))
    medians = pd.Series(data[valid]).groupby((valid / signal.sfreq).astype(int)).median()
    return medians.reindex(seconds).to_numpy(copy=True)


def _whole_levels(spo2: np.ndarray) -> np.ndarray:
    """Round values that cluster about one level to each point, such as 88.7, 89.9 and 90.7.

    As stored, 89.9 would count as time below 90%, and a fall from 93.6 to 90.7 as under 3 points.
    """
    valid = spo2[np.isfinite(spo2)]
    turns = np.exp(2j * np.pi * valid)  # A turn of the circle is one point.
    offset = np.angle(turns.sum()) / (2 * np.pi)
    level = np.round(valid - offset).astype(int)
    count = np.bincount(level)
    agreement = np.bincount(level, np.cos(2 * np.pi * (valid - offset)))[count >= 10]
    if len(agreement) >= 3 and np.median(agreement / count[count >= 10]) > 0.6:
        return np.round(spo2 - offset)
    return spo2


def _fill_between_readings(spo2: np.ndarray) -> float:
    """Hold each reading of a signal that is empty between them, and return their spacing."""
    valid = np.flatnonzero(np.isfinite(spo2))
    spacing = float(np.median(np.diff(valid))) if len(valid) > 1 else 1
    if spacing > 1:
        spo2[:] = pd.Series(spo2).ffill(limit=round(1.5 * spacing) - 1)
    return spacing


def _hidden_interval(spo2: np.ndarray) -> float:
    """Return the seconds between the readings that a signal was upsampled from, or else 1."""
    gaps = np.diff(np.flatnonzero(np.abs(np.diff(spo2)) > 1e-4))
    if len(gaps) >= 3 and (quick := float(np.quantile(gaps, 0.25))) > _SPOT_CHECKS:
        return quick
    if len(gaps) + 1 < _MIN_CHANGES:
        return 1
    held = _held_interval(spo2)
    return held if held > 1 else _interpolated_interval(spo2)


def _held_interval(spo2: np.ndarray) -> float:
    """Return the seconds between readings that were each held until the next, or else 1."""
    step = np.abs(np.diff(spo2))
    if np.sum(step > 1e-4) < _MIN_CHANGES:
        return 1
    changes = step > 1e-4 + 0.1 * np.quantile(step[step > 1e-4], 0.9)
    return _spacing(changes, jumps=np.mean(step[changes] >= 2 - ROUNDING) > 0.25)


def _spacing(marks: np.ndarray, jumps: bool = False) -> float:
    """Return the usual seconds between brief runs of `marks` if they keep to a clock, or else 1.

    A level that `jumps` by several points and then stays is held, even without a steady clock.
    """
    start, stop = runs(marks).T
    if len(start) < _MIN_CHANGES or np.quantile(stop - start, 0.9) > 3:
        return 1
    gaps = np.diff(start)
    spacing = float(np.median(gaps[gaps <= 1.25 * np.quantile(gaps, 0.1)]))
    ticks = gaps / spacing
    on_time = np.abs(ticks - np.round(ticks)) <= 0.15
    return spacing if on_time.mean() >= 0.8 or (jumps and spacing > FULL_DETAIL) else 1


def _interpolated_interval(spo2: np.ndarray) -> float:
    """Return the seconds between readings that were joined by lines or curves, or else 1."""
    bend = np.nan_to_num(np.abs(np.diff(spo2, 2)))
    corners = _spacing(bend > 1e-4 + 0.1 * np.quantile(bend, 0.999))
    return corners if corners > 1 else _quickest_swing(spo2)


def _quickest_swing(spo2: np.ndarray) -> float:
    """Return how long the quickest rises and falls take if none is quick, or else 1.

    Splines and rounding leave no corners. But a real night has flickers of a few seconds, and
    recovers from an apnea in under 20 s. An interpolated one cannot turn between its readings.
    """
    step = np.nan_to_num(np.diff(spo2))
    moves = np.flatnonzero(np.abs(step) > 1e-4)
    if np.mean(np.abs(step[moves]) >= 2 - ROUNDING) > 0.01:  # No curve jumps.
        return 1
    first = np.flatnonzero(np.diff(np.sign(step[moves]), prepend=0))
    start, stop = moves[first], moves[np.r_[first[1:], 0] - 1] + 1
    size = np.abs(np.add.reduceat(step[moves], first))
    is_large = size >= 2 - ROUNDING
    # Rounding hides the first and the last half point of a swing.
    hidden = np.abs(step[moves]).min()
    seconds = (stop - start)[is_large] * size[is_large] / np.maximum(size[is_large] - hidden, 1)
    if len(np.unique(seconds.round())) < _MIN_CHANGES:  # Too few, or a test signal that repeats.
        return 1
    between_turns = np.diff(stop[:-1] + start[1:]) / 2
    quickest = min(np.quantile(seconds, 0.25), np.quantile(between_turns, 0.25))
    return float(quickest) if quickest > 1.25 * MAX_INTERVAL else 1


def _drop_slow_parts(spo2: np.ndarray) -> None:
    """Blank the parts of a night in which readings are held for longer than `MAX_INTERVAL`."""
    starts = range(0, len(spo2), _PART // 2)
    parts = [spo2[start : start + size] for start in starts for size in (_PART, 2 * _PART)]
    for part in [part for part in parts if _held_interval(part) > MAX_INTERVAL]:
        part[:] = np.nan


def _drop_loose_probe(spo2: np.ndarray, interval: float) -> None:
    """Blank each brief stretch between two dropouts that never comes near the night's level."""
    if interval > MAX_INTERVAL or not np.isfinite(spo2).any():
        return
    floor = np.nanmedian(spo2) - _LOOSE
    for start, stop in runs(np.isfinite(spo2)):
        if stop - start < 60 and spo2[start:stop].max() < floor:
            spo2[start:stop] = np.nan


def _drop_spikes(spo2: np.ndarray, max_step: float) -> None:
    """Blank what jumps away and comes straight back. A slow oximeter may climb in large steps."""
    step = np.diff(spo2, prepend=np.nan, append=np.nan)
    edges = np.flatnonzero(~(np.abs(step) <= max_step + ROUNDING))
    lengths, is_stair = np.diff(edges), step[edges[:-1]] * step[edges[1:]] > 0
    spo2[np.repeat((lengths < _MIN_STRETCH) & ~is_stair, lengths)] = np.nan


def _drop_lock_on(spo2: np.ndarray) -> None:
    """Blank the climb from a low value with which a sensor starts, or ends a dropout."""
    last_stop, last_value = -np.inf, np.nan
    for start, stop in runs(np.isfinite(spo2)):
        goes_on = start - last_stop <= MAX_GAP and spo2[start] >= last_value - _MAX_STEP
        last_stop, last_value = stop, spo2[stop - 1]
        settling = spo2[start : start + _SETTLING]
        level = np.median(settling[np.isfinite(settling)])
        if not goes_on and spo2[start] <= level - _MIN_RAMP + ROUNDING:
            settling[: min(np.argmax(settling >= level - 1), stop - start)] = np.nan
