"""Candidate events: peaks of the heartbeat networks' event rate, and desaturations.

Each function gives a table of ``onset``, ``duration`` and ``evidence``, a logarithm that the
detector's calibration turns into a probability.
"""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from sleepapnea.detectors.network import STEP, minute_logits
from sleepapnea.features.desaturations import find_desaturations

#: Seconds in which the heartbeat networks count the ends of events.
BIN = STEP / 2

_APART = 2  # Bins on each side that a peak must top, so cycles as short as 15 s stay apart.
_REACH = 3  # Bins on each side that can belong to a peak.
_DURATIONS = (10, 20)  # s. The heart shows when an event ends, but hardly when it starts.
_CIRCULATION = 18  # s from the start of an event to the start of its desaturation.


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


def oximetry_candidates(spo2: np.ndarray) -> pd.DataFrame:
    """Return each desaturation of 3 points in clean SpO2, moved back to its cause."""
    dips = find_desaturations(spo2, 3)
    onset = np.maximum(dips["onset"] - _CIRCULATION, 0)
    duration = dips["duration"].clip(lower=_DURATIONS[0])
    duration = np.fmin(duration, onset.shift(-1) - onset)
    evidence = np.log(dips["depth"] / 3)
    return pd.DataFrame({"onset": onset, "duration": duration, "evidence": evidence})


def terms(candidates: pd.DataFrame, steps: np.ndarray) -> np.ndarray:
    """Return for each candidate: 1, its evidence, and the logit of the minute around it."""
    middles = (candidates["onset"] + candidates["duration"] / 2).to_numpy()
    around = minute_logits(steps, middles)
    return np.column_stack([np.ones(len(candidates)), candidates["evidence"], around])
