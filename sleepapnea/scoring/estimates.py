"""Each source's estimate of a night's AHI, and which of them is the result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sleepapnea._params import check_number
from sleepapnea.data.intervals import overlap, spans
from sleepapnea.data.recording import Recording
from sleepapnea.detectors.detection import Detection, minute_of
from sleepapnea.detectors.seconds import basis_seconds, by_minute, stage_seconds, time_basis
from sleepapnea.detectors.uncertainty import SEVERITIES, AHIEstimate, estimate_ahi
from sleepapnea.detectors.usable import usable_minutes
from sleepapnea.scoring.counting import per_hour, touches

UNDEFINED = AHIEstimate(np.nan, np.nan, np.nan, dict.fromkeys(SEVERITIES, np.nan))

#: The sleep stages that have an AHI of their own.
STAGE_GROUPS = {"rem": ("R",), "nrem": ("N1", "N2", "N3")}

_MIN_STAGE = 900  # Usable seconds in a group of stages.
_MIN_RELATIVE_HOURS = 2 / 3


@dataclass(frozen=True)
class Estimate:
    """One source's view of a night. The arrays have a value for each minute."""

    source: str
    #: What it read, in words.
    signal: str
    #: NaN where the minute is unusable.
    probability: np.ndarray
    #: Seconds that are usable and, if the night has stages, asleep.
    counted: np.ndarray
    figures: AHIEstimate
    #: The AHI in each of `STAGE_GROUPS`.
    by_stage: Mapping[str, float]
    #: The timed events in the time that counts, if the source gives any.
    events: pd.DataFrame | None
    is_lower_bound: bool = False
    #: Whether `allow_for_missed_events` widened its interval.
    is_widened: bool = False
    #: Why it has no AHI, where that is not a lack of usable time.
    refusal: str | None = None

    @property
    def ahi(self) -> float:
        """Events per hour, or NaN."""
        return self.figures.ahi

    @property
    def usable(self) -> np.ndarray:
        """Whether each minute has enough signal."""
        return np.isfinite(self.probability)

    @property
    def hours(self) -> float:
        """The time that the AHI is over."""
        return float(self.counted.sum() / 3600)

    def refused(self, reason: str | None) -> "Estimate":
        """Return it without an AHI, if there is a `reason` not to trust the signal."""
        return replace(self, figures=UNDEFINED, events=None, refusal=reason) if reason else self


def needed_hours(recording: Recording, min_hours: float | None) -> float:
    """Return the least usable time for an AHI: by default half the night, from 0.5 to 2 h."""
    if min_hours is None:
        return float(np.clip(basis_seconds(recording).sum() / 7200, 0.5, 2))
    return check_number("min_hours", min_hours, 0, unit="hours")


def detector_estimate(
    signal: str, detection: Detection, recording: Recording, needed: float
) -> Estimate:
    """Count what a detector or a pipeline found, in the minutes that are mostly sleep."""

    def estimate(seconds: np.ndarray) -> AHIEstimate:
        return detection.estimate(by_minute(seconds) >= 0.5)

    seconds, events = _counted_seconds(recording, detection.usable), detection.events
    if events is not None:
        events = events[(by_minute(seconds) >= 0.5).take(minute_of(events), mode="clip")]
    return Estimate(
        detection.source,
        signal,
        np.where(detection.usable, detection.probability, np.nan),
        _per_minute(seconds),
        _rounded(estimate(seconds)) if _is_enough(seconds, needed) else UNDEFINED,
        _by_stage(recording, seconds, lambda part: estimate(part).ahi),
        events,
    ).refused(detection.refusal)


def airflow_estimate(
    signal: str,
    recording: Recording,
    has_signal: np.ndarray,
    events: pd.DataFrame,
    needed: float,
    *,
    doubtful: pd.DataFrame | None = None,
    rules: str = "airflow",
) -> Estimate:
    """Count events that were found in airflow, in the seconds of `has_signal`.

    `doubtful` are falls in airflow that had no SpO2 to make them hypopneas. With them the count is
    a lower bound, and the top of its interval takes them all. `rules` says whose errors the
    interval allows for: ``"airflow"`` or ``"cpap"``.
    """
    usable = usable_minutes(has_signal)
    start = 60.0 * np.arange(len(usable))
    has_event = overlap(spans(events), start, start + 60) > 0
    seconds = _counted_seconds(recording, usable)
    events = events[touches(events, seconds)]
    figures = UNDEFINED
    if _is_enough(seconds, needed):
        ahi, at_most = per_hour(len(events), seconds), None
        if doubtful is not None:
            at_most = ahi + per_hour(touches(doubtful, seconds).sum(), seconds)
        figures = _rounded(estimate_ahi(ahi, seconds.sum() / 3600, rules, at_most=at_most))

    # An event belongs to the stage of its first second that counts, and so to only one.
    places = np.flatnonzero(seconds)
    first = places[np.searchsorted(places, events["onset"].to_numpy(int)).clip(max=len(places) - 1)]
    return Estimate(
        "airflow",
        signal,
        np.where(usable, has_event, np.nan),
        _per_minute(seconds),
        figures,
        _by_stage(recording, seconds, lambda part: per_hour(part[first].sum(), part)),
        events,
        is_lower_bound=doubtful is not None,
    )


def first_adequate(estimates: list[Estimate]) -> Estimate | None:
    """Return the first estimate with an AHI over at least two thirds of the longest one's hours."""
    defined = [estimate for estimate in estimates if np.isfinite(estimate.ahi)]
    most = max((estimate.hours for estimate in defined), default=0)
    return next((e for e in defined if e.hours >= _MIN_RELATIVE_HOURS * most), None)


def choose_estimate(estimates: list[Estimate]) -> Estimate | None:
    """Return the estimate that gives the night's AHI, from some in order of preference.

    A lower bound is taken only if it is the higher. If none has an AHI, the result is the one that
    came closest.
    """
    unbounded = first_adequate([estimate for estimate in estimates if not estimate.is_lower_bound])
    options = filter(None, [unbounded, first_adequate(estimates)])
    closest = max(estimates, key=lambda e: (e.hours, e.usable.sum()), default=None)
    return max(options, key=lambda estimate: estimate.ahi, default=closest)


def allow_for_missed_events(airflow: Estimate, others: list[Estimate]) -> Estimate:
    """Widen the interval of a count from airflow if it leaves far more desaturations unexplained.

    A poor sensor misses hypopneas, and such a night must not be called normal.
    """
    at_most = next((other.ahi for other in others if other.source == "oximetry"), np.nan)
    if not at_most > airflow.figures.high:
        return airflow
    figures = estimate_ahi(airflow.ahi, airflow.hours, "airflow", at_most=at_most)
    return replace(airflow, figures=_rounded(figures), is_widened=True)


def why_undefined(recording: Recording, estimates: list[Estimate], needed: float) -> str:
    """Say why no source gives an AHI."""
    if not estimates:
        present = f"Its channels are {recording.channels}. " if recording.channels else ""
        return (
            f"The recording has no ECG, beat times, SpO2 or airflow. {present}Say which channel is "
            "which, or give a model that was fitted on what it has."
        )
    reasons = list(dict.fromkeys(estimate.refusal for estimate in estimates if estimate.refusal))
    if short := [estimate for estimate in estimates if not estimate.refusal]:
        what = "sleep" if time_basis(recording) == "sleep" else "signal"
        found = ", ".join(f"{60 * e.hours:.0f} min from {e.signal}" for e in short)
        total = basis_seconds(recording).sum() / 60
        reasons.append(
            f"Too little usable {what}: {found}, out of {total:.0f} min of "
            f"{time_basis(recording)}. An AHI needs {max(1, np.ceil(60 * needed)):.0f} min."
        )
    if any(e.source == "heartbeat" and e.usable.mean() < 0.5 for e in short):
        reasons.append("Heartbeats are unusable where they are missing, irregular or wholly fixed.")
    return " ".join(reasons)


def as_table(estimates: list[Estimate]) -> pd.DataFrame:
    """Return a row for each source."""
    rows = [(e.source, e.signal, *e.figures[:3], e.hours, e.usable.mean()) for e in estimates]
    columns = ["source", "signal", "ahi", "low", "high", "hours", "usable"]
    return pd.DataFrame(rows, columns=columns).set_index("source")


def _counted_seconds(recording: Recording, usable: np.ndarray) -> np.ndarray:
    """Tell for each second whether it is in the time basis, and in a usable minute."""
    basis = basis_seconds(recording)
    return basis & np.repeat(usable, 60)[: len(basis)]


def _per_minute(seconds: np.ndarray) -> np.ndarray:
    return np.bincount(np.arange(len(seconds)) // 60, seconds).astype(int)


def _is_enough(seconds: np.ndarray, hours: float) -> bool:
    return bool(seconds.any() and seconds.sum() >= 3600 * hours)


def _by_stage(
    recording: Recording, seconds: np.ndarray, ahi: Callable[[np.ndarray], float]
) -> dict[str, float]:
    parts = {key: seconds & stage_seconds(recording, s) for key, s in STAGE_GROUPS.items()}
    return {
        key: round(float(ahi(part)), 1) if part.sum() >= _MIN_STAGE else np.nan
        for key, part in parts.items()
    }


def _rounded(figures: AHIEstimate) -> AHIEstimate:
    """Round as the report does, so that 4.96 is never shown as 5.0 beside "normal"."""
    ahi, low, high = (round(float(figure), 1) for figure in figures[:3])
    return figures._replace(ahi=ahi, low=low, high=high)
