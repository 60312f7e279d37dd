"""Masks with a value for each second of a night, such as those of its sleep."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sleepapnea.data.annotations import SLEEP_STAGES
from sleepapnea.data.intervals import count_epochs, overlap, spans
from sleepapnea.data.recording import Recording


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


def covered(intervals: np.ndarray, n_seconds: int) -> np.ndarray:
    """Tell for each second whether at least half of it lies in one of `intervals`."""
    start = np.arange(n_seconds)
    return overlap(intervals, start, start + 1) >= 0.5


def by_minute(values: np.ndarray) -> np.ndarray:
    """Return the mean of each minute of a series at 1 Hz, without its NaNs."""
    return pd.Series(values, dtype=float).groupby(np.arange(len(values)) // 60).mean().to_numpy()


def basis_minutes(recording: Recording) -> np.ndarray:
    """Tell for each minute whether at least half of it is part of the night's `time_basis`."""
    return by_minute(basis_seconds(recording)) >= 0.5
