"""Timed events, from peaks of the heartbeat networks' event rate and from desaturations.

Candidates are a table of ``onset``, ``duration`` and ``evidence``. The evidence is a logarithm,
which a calibration turns into a probability. A ``share``, if there is one, scales that.
"""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.special import expit

from sleepapnea.data.intervals import overlap, spans
from sleepapnea.detectors.detection import minute_of
from sleepapnea.detectors.network import STEP, minute_logits
from sleepapnea.detectors.usable import Reading
from sleepapnea.features.desaturations import find_desaturations
from sleepapnea.preprocessing.spo2 import FULL_DETAIL, CleanSpO2

#: Seconds in which the heartbeat networks count the ends of events.
BIN = STEP / 2

#: The probability from which an event is listed. One that is left out still adds to the AHI.
LIKELY = 0.3

_APART = 2  # Bins on each side that a peak must top, so cycles as short as 15 s stay apart.
_REACH = 3  # Bins on each side that can belong to a peak.
_DURATIONS = (10, 20)  # s. The heart shows when an event ends, but hardly when it starts.
_POINT_LOST = 30  # s between readings at which a shallow dip would seem a whole point shallower.
_CIRCULATION = 18  # s from the start of an event to the start of its desaturation.


def candidates(reading: Reading, end_logits: ArrayLike = ()) -> pd.DataFrame:
    """Return the candidates in usable minutes: from the logit of each `BIN`, or else from SpO2."""
    if reading.spo2 is not None:
        found = oximetry_candidates(reading.spo2)
    else:
        found = heartbeat_candidates(expit(np.ravel(end_logits)))
    return found[reading.usable[minute_of(found)]]


def heartbeat_candidates(counts: np.ndarray) -> pd.DataFrame:
    """Return a candidate for each peak in the expected number of events that end in each `BIN`."""
    around = sliding_window_view(np.pad(counts, _APART), 2 * _APART + 1)
    peaks = np.flatnonzero(around.argmax(axis=1) == _APART)
    if len(peaks) == 0:
        return pd.DataFrame(columns=["onset", "duration", "evidence"], dtype=float)
    bins = np.arange(len(counts))
    nearest = np.searchsorted((peaks[1:] + peaks[:-1]) / 2, bins)
    own = counts * (np.abs(bins - peaks[nearest]) <= _REACH)
    mass = np.bincount(nearest, own)
    end = (np.bincount(nearest, own * bins) / mass + 0.5) * BIN
    cycle = np.diff(end, prepend=-np.inf)
    onset = np.maximum(end - np.clip(0.6 * cycle, *_DURATIONS), np.r_[0, end[:-1]])
    return pd.DataFrame({"onset": onset, "duration": end - onset, "evidence": np.log(mass)})


def oximetry_candidates(spo2: CleanSpO2) -> pd.DataFrame:
    """Return each desaturation of 3 points, moved back to the event that caused it.

    Sparse readings miss the top and the bottom of a dip. One that passes only as a desaturation of
    2 points then counts in part.
    """
    dips = sure = find_desaturations(spo2.scorable)
    if spo2.interval > FULL_DETAIL:
        dips = find_desaturations(spo2.scorable, 2)
    onset = np.maximum(dips["onset"] - _CIRCULATION, 0)
    duration = np.fmin(dips["duration"].clip(lower=_DURATIONS[0]), onset.shift(-1) - onset)
    found = pd.DataFrame({"onset": onset, "duration": duration})
    share = np.where(dips["onset"].isin(sure["onset"]), 1, spo2.interval / _POINT_LOST)
    return found.assign(evidence=np.log(dips["depth"] / 3), share=share)[duration > 0]


def terms(found: pd.DataFrame, steps: np.ndarray) -> np.ndarray:
    """Return for each candidate: 1, its evidence, and the logit of the minute around it."""
    middles = (found["onset"] + found["duration"] / 2).to_numpy()
    around = minute_logits(steps, middles)
    return np.column_stack([np.ones(len(found)), found["evidence"], around])


def weigh(found: pd.DataFrame, steps: np.ndarray, coef: np.ndarray) -> pd.DataFrame:
    """Return candidates as events, with a probability from the coefficients of their `terms`."""
    probability = expit(terms(found, steps) @ coef) * found.get("share", 1)
    return found[["onset", "duration"]].assign(kind="apnea", probability=probability)


def expected_counts(events: pd.DataFrame, n_minutes: int) -> np.ndarray:
    """Return the sum of the events' probabilities in each minute."""
    return np.bincount(minute_of(events), events["probability"], n_minutes).astype(float)


def listed(
    events: pd.DataFrame, stages: pd.DataFrame | None, min_probability: float = LIKELY
) -> pd.DataFrame:
    """Return the events that are likely enough, and do not lie wholly in wake."""
    keep = events["probability"] >= min_probability
    if stages is not None:
        wake = spans(stages[stages["stage"] == "W"])
        keep &= overlap(wake, *spans(events).T) < 0.999 * events["duration"]
    return events[keep].reset_index(drop=True)
