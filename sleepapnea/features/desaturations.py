"""Finding and measuring the desaturations in SpO2 that `clean_spo2` has cleaned."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from sleepapnea.data.intervals import runs, spans
from sleepapnea.preprocessing.spo2 import MAX_GAP, ROUNDING

_REVERSAL = 2  # Points of recovery that end a fall.
_MAX_SLOPE = 120  # Seconds that a fall, or a recovery, may take.
_BRISK = 45  # Seconds within which some part of a fall covers 3 points.
_MIN_LOW = 5  # Seconds in the lower half of a dip.


def find_desaturations(spo2: np.ndarray, drop: float = 3) -> pd.DataFrame:
    """Return the falls of at least `drop` points in clean SpO2 at 1 Hz, in percent.

    The columns are ``onset``, ``duration`` (s), ``kind``, ``label``, ``nadir`` (%), ``depth``
    (points), ``area`` (% min) and ``time_to_nadir`` (s).
    """
    spo2 = spo2.copy()
    for start, stop in runs(np.isnan(spo2)):
        if start > 0 and stop < len(spo2) and stop - start <= MAX_GAP:
            spo2[start:stop] = np.linspace(spo2[start - 1], spo2[stop], stop - start + 2)[1:-1]
    rows = [
        (start + onset, *rest)
        for start, stop in runs(np.isfinite(spo2))
        for onset, *rest in _dips(spo2[start:stop], drop)
    ]
    columns = ["onset", "duration", "nadir", "depth", "area", "time_to_nadir"]
    table = pd.DataFrame(rows, columns=columns, dtype=float)
    table.insert(2, "kind", "desaturation")
    table.insert(3, "label", "desaturation")
    return table


def _dips(spo2: np.ndarray, drop: float) -> Iterator[tuple[Any, ...]]:
    """Yield the measures of each desaturation in an unbroken stretch."""
    turns = _turning_points(spo2, min(_REVERSAL, drop) - ROUNDING)
    for peak, nadir, next_peak in zip(turns[::2], turns[1::2], turns[2::2], strict=False):
        fall = spo2[max(peak, nadir - _MAX_SLOPE) : nadir + 1]
        baseline, depth = fall.max(), fall.max() - spo2[nadir]
        if depth < drop - ROUNDING or not _is_brisk(fall, min(drop, 3)):
            continue
        onset = nadir - np.argmax(fall[::-1] >= baseline - ROUNDING)
        rise = spo2[nadir : min(next_peak, nadir + _MAX_SLOPE) + 1]
        recovered = rise >= min(baseline, spo2[next_peak]) - 1 - ROUNDING
        end = nadir + (np.argmax(recovered) if recovered.any() else len(rise))
        deficit = baseline - spo2[onset:end]
        if np.sum(deficit >= depth / 2) >= _MIN_LOW:
            yield onset, end - onset, spo2[nadir], depth, deficit.sum() / 60, nadir - onset


def _is_brisk(fall: np.ndarray, drop: float) -> bool:
    """Tell whether some part of a fall is too fast to be drift."""
    windows = sliding_window_view(np.pad(fall, (_BRISK, 0), mode="edge"), _BRISK + 1)
    return bool((windows.max(axis=1) - fall >= drop - ROUNDING).any())


def _turning_points(spo2: np.ndarray, reversal: float) -> list[int]:
    """Return the places of peaks and nadirs in turn, starting and ending with a peak."""
    turns: list[int] = []
    values, sign, extreme = spo2.tolist(), 1, 0
    for i, value in enumerate(values):
        change = sign * (value - values[extreme])
        if change > 0:
            extreme = i
        elif change <= -reversal:
            turns.append(extreme)
            sign, extreme = -sign, i
    # A fall that never recovers is a probe coming off, as likely as not.
    return [*turns, extreme] if sign == 1 else turns


def event_area(spo2: np.ndarray, events: pd.DataFrame) -> float:
    """Return the area of SpO2 under each event's baseline, in % min. No second counts twice.

    Per hour, this is the hypoxic burden of Azarbarzin et al. 2019, doi:10.1093/eurheartj/ehy624.
    """
    reach = 100
    ends = np.clip(np.round(spans(events)[:, 1]).astype(int), 0, len(spo2))
    padded = np.pad(spo2, (reach, reach + 1), constant_values=np.nan)
    places = ends[:, None] + np.arange(2 * reach + 1)
    responses = pd.DataFrame(padded[places])
    mean = responses.mean().interpolate(limit_direction="both").to_numpy()
    if np.isnan(mean).any():
        return 0.0

    # Regular events make the mean periodic, so take the dip that follows the event's end, and walk
    # uphill from it to the nearest peak on each side.
    nadir = reach - 10 + int(np.argmin(mean[reach - 10 : reach + 45]))
    first, last = nadir - _to_peak(mean[nadir::-1]), nadir + _to_peak(mean[nadir:])
    baseline = responses.loc[:, :reach].max(axis=1).to_numpy()
    depth = baseline[:, None] - responses.loc[:, first:last].to_numpy()
    deficit = np.zeros(len(padded))
    np.fmax.at(deficit, places[:, first : last + 1], depth)
    return float(deficit.sum() / 60)


def _to_peak(curve: np.ndarray) -> int:
    """Return the place of the first peak, ignoring ripples of under a tenth of the range."""
    falling = np.maximum.accumulate(curve) - curve > 0.1 * np.ptp(curve)
    return int(np.argmax(curve[: np.argmax(falling)] if falling.any() else curve))
