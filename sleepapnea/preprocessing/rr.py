"""Cleaning RR intervals, and finding atrial fibrillation in them.

Bad beats are handled in one of two ways, and saved models depend on each. `normal_intervals` only
leaves intervals out, since measures of variability must not see invented beats. `sinus_intervals`
first puts missed beats back, since a continuous series must not have needless gaps.

Only NumPy is imported, so that scoring starts fast.
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view

from sleepapnea.data.intervals import merge

#: Seconds between two normal beats beyond which an RR series is missing, not interpolated.
MAX_BRIDGED = 4

_NORMAL_RANGE = (0.3, 2)  # s
_SINUS_RANGE = (0.27, 2.5)  # s

_WINDOW, _STEP = 64, 16  # Intervals in which the rhythm is judged, and between two judgements.
_LAGS = range(1, 9)  # Beats after which breathing, or a pattern of ectopic beats, repeats.


def normal_intervals(beats: np.ndarray) -> np.ndarray:
    """Return the RR intervals, with NaN for those that a missed, false or ectopic beat spoils.

    An interval is normal if it lasts 0.3 to 2 s and is within 30% of the median of the five around.
    """
    rr = np.diff(beats)
    if len(rr) == 0:
        return rr
    local = running_quantile(rr, 5)
    return np.where(is_plausible(rr) & (np.abs(rr - local) <= 0.3 * local), rr, np.nan)


def is_plausible(rr: np.ndarray) -> np.ndarray:
    """Tell which intervals, in seconds, a sleeper's heart can have, whatever its rhythm."""
    return (rr >= _NORMAL_RANGE[0]) & (rr <= _NORMAL_RANGE[1])


def sinus_intervals(beats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the end and the length of each normal RR interval, with missed beats put back."""
    beats = np.unique(beats)
    if len(beats) < 8:
        return np.empty(0), np.empty(0)
    beats = _restore_missed(_even_out_bigeminy(beats))
    times, rr = beats[1:], np.diff(beats)
    plausible = (rr > _SINUS_RANGE[0]) & (rr < _SINUS_RANGE[1])
    times, rr = times[plausible], rr[plausible]
    if len(rr) == 0:
        return times, rr
    departure = np.abs(np.log(rr / running_quantile(rr, 5)))
    normal = departure < np.clip(6 * np.quantile(departure, 0.75), 0.1, 0.25)
    return times[normal], rr[normal]


def is_covered(times: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Tell which times of `grid` lie between two of `times` that are under `MAX_BRIDGED` apart."""
    gaps = np.diff(times, prepend=-np.inf, append=np.inf)
    return gaps[np.searchsorted(times, grid)] < MAX_BRIDGED


def fibrillation(beats: np.ndarray) -> np.ndarray:
    """Return the start and stop, in seconds, of each stretch that looks like atrial fibrillation.

    There, an interval is no guide to any of the next eight. Breathing, apnea and ectopic beats
    also vary the rhythm, but they leave most intervals close to an earlier one, or to a trend.
    Beat times alone cannot tell fibrillation from a detector that fires on noise.
    """
    beats = np.unique(beats)
    if len(beats) <= _WINDOW:
        return np.empty((0, 2))
    rr = np.diff(beats)
    first = np.unique(np.r_[np.arange(0, len(rr) - _WINDOW, _STEP), len(rr) - _WINDOW])
    windows = sliding_window_view(np.log(rr), _WINDOW)[first]
    change = np.array([_median(np.abs(windows[:, k:] - windows[:, :-k])) for k in _LAGS])
    least, first_lag, most = (
        running_quantile(x, 5) for x in (change.min(axis=0), change[0], change.max(axis=0))
    )
    # Sinus arrhythmia grows as the heart slows, so the limit does too: 10% at 60 beats a minute.
    limit = np.clip(0.1 * np.exp(_median(windows)), 0.06, 0.11)
    chaotic = (least > limit) & (least > 0.4 * most) & (first_lag > 0.6 * most)
    return merge(beats[np.column_stack([first, first + _WINDOW])[chaotic]])


def running_quantile(x: np.ndarray, size: int, q: float = 0.5, every: int = 1) -> np.ndarray:
    """Return a quantile of the `size` values around each value, or each `every`-th one."""
    half, period = size // 2, max(1, 2 * len(x) - 2)
    place = np.arange(-half, len(x) + half) % period
    padded = x[np.minimum(place, period - place)]  # Mirrored as by np.pad, which is much slower.
    windows = as_strided(padded, (len(padded) - size + 1, size), padded.strides * 2)[::every]
    return np.sort(windows, axis=1)[:, round(q * (size - 1))]


def _median(windows: np.ndarray) -> np.ndarray:
    return np.sort(windows, axis=1)[:, windows.shape[1] // 2]


def _even_out_bigeminy(beats: np.ndarray) -> np.ndarray:
    """Move each beat of a run of alternate premature ones to midway between its neighbours."""
    rr = np.diff(beats)
    early, pair = rr[1:] > 1.4 * rr[:-1], rr[1:] + rr[:-1]  # For each beat but the two outer ones.
    repeats = early[2:] & early[:-2] & (np.abs(pair[2:] / pair[:-2] - 1) < 0.15)
    first = 1 + np.flatnonzero(repeats[2:] & repeats[:-2])
    in_run = np.r_[first, first + 2, first + 4]
    beats = beats.copy()
    beats[in_run] = (beats[in_run - 1] + beats[in_run + 1]) / 2
    return beats


def _restore_missed(beats: np.ndarray) -> np.ndarray:
    """Split each interval that is two to four times as long as the ordinary ones next to it."""
    rr = np.diff(beats)
    position = np.arange(len(rr))
    usual = np.interp(position, position[::20], running_quantile(rr, 201, 0.4, every=20))
    single = (rr > 0.6 * usual) & (rr < 1.55 * usual)
    if not single.any():
        return beats
    ratio = rr / np.interp(position, position[single], running_quantile(rr[single], 3))
    count = np.round(ratio).clip(1, 4)
    count[single | (np.abs(ratio / count - 1) > 0.15)] = 1
    numbers = np.r_[0, np.cumsum(count)]
    return np.interp(np.arange(numbers[-1] + 1), numbers, beats)
