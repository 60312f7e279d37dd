"""The hours that an index is counted over, and the AHI of scored events."""

import numpy as np
import pandas as pd

from sleepapnea.data.annotations import APNEA_KINDS
from sleepapnea.data.intervals import TOLERANCE, overlap, runs, spans
from sleepapnea.data.recording import Recording
from sleepapnea.detectors.seconds import basis_seconds, covered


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


def scored_seconds(recording: Recording) -> np.ndarray:
    """Tell for each second whether `scored_ahi` counts it."""
    basis = basis_seconds(recording)
    return basis & ~covered(np.minimum(recording.unscored, recording.duration), len(basis))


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
