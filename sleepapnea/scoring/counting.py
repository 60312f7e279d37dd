"""The hours that an index is counted over, and the AHI of scored events."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sleepapnea.data.annotations import APNEA_KINDS, SLEEP_STAGES
from sleepapnea.data.intervals import TOLERANCE, count_epochs, overlap, runs, spans
from sleepapnea.data.recording import Recording


def scored_ahi(recording: Recording) -> float:
    """Return the apnea-hypopnea index of a night's scored events.

    It is per hour of sleep if the night has stages, and otherwise per hour of recording. An event
    counts if any of it lies in that time. Unscored time is left out. RERAs do not count.

    Parameters
    ----------
    recording : Recording
        The night.

    Returns
    -------
    float
        Events per hour. NaN if no time counts, or if nobody scored events: per-epoch
        `~sleepapnea.Recording` ``labels`` are not events.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> events = [(2000, 20, "hypopnea"), (2500, 15, "central_apnea"), (3000, 12, "rera")]
    >>> night = sa.Recording("night", events=events, duration=3600)
    >>> sa.scoring.scored_ahi(night)
    2.0
    >>> sa.scoring.scored_ahi(night.replace(stages=["W"] * 60 + ["N2"] * 60))
    4.0
    """
    if recording.events is None:
        return np.nan
    counted = scored_seconds(recording)
    return per_hour(touches(breathing_events(recording.events), counted).sum(), counted)


def time_basis(recording: Recording) -> str:
    """Return ``"sleep"`` if the night's stages tell sleep from wake, else ``"recording"``."""
    stages = recording.stages
    staged = stages is not None and stages["stage"].isin(["W", *SLEEP_STAGES]).any()
    return "sleep" if staged else "recording"


def basis_seconds(recording: Recording) -> np.ndarray:
    """Tell for each second whether it is part of the night's `time_basis`."""
    if time_basis(recording) == "recording":
        return np.ones(count_epochs(recording.duration, 1), dtype=bool)
    return stage_seconds(recording, SLEEP_STAGES)


def stage_seconds(recording: Recording, stages: Sequence[str]) -> np.ndarray:
    """Tell for each second whether it is in one of some sleep stages."""
    table, n_seconds = recording.stages, count_epochs(recording.duration, 1)
    if table is None:
        return np.zeros(n_seconds, dtype=bool)
    return covered(spans(table[table["stage"].isin(stages)]), n_seconds)


def scored_seconds(recording: Recording) -> np.ndarray:
    """Tell for each second whether `scored_ahi` counts it."""
    basis = basis_seconds(recording)
    return basis & ~covered(np.minimum(recording.unscored, recording.duration), len(basis))


def covered(intervals: np.ndarray, n_seconds: int) -> np.ndarray:
    """Tell for each second whether at least half of it lies in one of `intervals`."""
    start = np.arange(n_seconds)
    return overlap(intervals, start, start + 1) >= 0.5


def touches(events: pd.DataFrame, seconds: np.ndarray) -> np.ndarray:
    """Tell which events lie at least in part in the marked seconds."""
    start, stop = spans(events).T
    return overlap(runs(seconds), start, np.maximum(stop, start + 0.001)) > TOLERANCE


def breathing_events(events: pd.DataFrame) -> pd.DataFrame:
    """Return the apneas and hypopneas among `events`."""
    return events[events["kind"].isin(APNEA_KINDS)]


def per_hour(amount: float, seconds: np.ndarray) -> float:
    """Return `amount` per hour of the marked seconds, or NaN if there are none."""
    return float(3600 * amount / seconds.sum()) if seconds.any() else np.nan


def by_minute(values: np.ndarray) -> np.ndarray:
    """Return the mean of each minute of a series at 1 Hz, without its NaNs."""
    return pd.Series(values, dtype=float).groupby(np.arange(len(values)) // 60).mean().to_numpy()
