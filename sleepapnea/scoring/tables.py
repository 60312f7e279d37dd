"""A night's tables: its minutes, its events, their types, and its sleep."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sleepapnea.data.annotations import APNEA_KINDS, SLEEP_STAGES, event_table
from sleepapnea.data.intervals import runs
from sleepapnea.data.recording import Recording
from sleepapnea.detectors.seconds import (
    basis_minutes,
    stage_seconds,
    time_basis,
)
from sleepapnea.scoring.counting import breathing_events
from sleepapnea.scoring.estimates import STAGE_GROUPS, Estimate
from sleepapnea.scoring.heart import heart_rate
from sleepapnea.scoring.measurements import Measurements

#: What a detector's events are called. It cannot tell their type.
UNTYPED = "apnea or hypopnea"

#: The columns of `event_types` that count events by length, and the seconds at which each starts.
LENGTHS = {"under_20s": 0, "20_to_30s": 20, "30_to_60s": 30, "60s_or_more": 60}

_DEPTHS = ["N1", "N2", "N3", "R"]
_EVENT_COLUMNS = ["onset", "duration", "kind", "source", "detail", "nadir", "depth", "probability"]


def minutes(
    night: Measurements, result: Estimate | None, estimates: list[Estimate]
) -> pd.DataFrame:
    """Return `NightScore.minutes`."""
    recording, minute = night.recording, np.arange(len(night.spo2.values)) // 60
    spo2 = pd.Series(night.spo2.values).groupby(minute)
    columns = {
        "onset": 60.0 * np.unique(minute),
        "probability": _probability(result, estimates) if result else np.nan,
        "usable": result.usable if result else False,
        "counted_seconds": result.counted if result else 0,
        "heart_rate": heart_rate(recording, night.beats),
        "spo2_mean": spo2.mean(),
        "spo2_min": spo2.min(),
        "spo2_max": spo2.max(),
        **{f"probability_{e.source}": e.probability for e in estimates},
    }
    if time_basis(recording) == "sleep":
        columns["asleep"] = basis_minutes(recording)
    return pd.DataFrame(columns).rename_axis("minute")


def events(
    night: Measurements, in_airflow: pd.DataFrame | None, result: Estimate | None
) -> pd.DataFrame:
    """Return `NightScore.events`. A file's own words stay out, since they can name the patient."""
    scored = event_table([] if night.recording.events is None else night.recording.events)
    tables = {"oximetry": night.desaturations}
    if in_airflow is not None:
        tables["airflow"] = in_airflow.assign(detail=in_airflow["label"])
    if result and result.source != "airflow" and result.events is not None:
        tables["detector"] = result.events.assign(detail=UNTYPED)
    tables["scored"] = breathing_events(scored)[["onset", "duration", "kind"]]
    table = pd.concat(t.assign(source=source) for source, t in tables.items())
    table = table.reindex(columns=_EVENT_COLUMNS)
    table["detail"] = table["detail"].astype(object).fillna(table["kind"].str.replace("_", " "))
    return table.sort_values("onset", kind="stable", ignore_index=True)


def event_types(result: Estimate | None) -> pd.DataFrame | None:
    """Return `NightScore.event_types`."""
    if result is None or result.events is None or np.isnan(result.ahi):
        return None
    kinds, seconds = result.events["kind"], result.events["duration"]
    groups = {UNTYPED: seconds}
    if result.source == "airflow":
        groups = {k.replace("_", " "): seconds[kinds == k] for k in APNEA_KINDS if k in set(kinds)}
        groups["all"] = seconds
    rows = {name: _describe(lengths, result.hours) for name, lengths in groups.items()}
    if result.source != "airflow":  # Its events are not certain, so their count is no rate.
        rows[UNTYPED]["per_hour"] = result.ahi
    if result.source == "heartbeat":  # The heart does not show when an event starts.
        rows[UNTYPED] |= dict.fromkeys(["mean_seconds", "longest_seconds", *LENGTHS], np.nan)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("type")


def hypnogram(recording: Recording) -> pd.DataFrame | None:
    """Return `NightScore.hypnogram`."""
    if time_basis(recording) != "sleep":
        return None
    rows = [
        (float(start), float(stop - start), stage)
        for stage in ("W", *SLEEP_STAGES)
        for start, stop in runs(stage_seconds(recording, [stage]))
    ]
    return pd.DataFrame(sorted(rows), columns=["onset", "duration", "stage"])


def sleep_indices(stages: pd.DataFrame | None, result: Estimate | None) -> dict[str, float] | None:
    """Return `NightScore.sleep` from the `hypnogram`."""
    if stages is None:
        return None
    length = stages.groupby("stage")["duration"].sum().reindex(["W", *_DEPTHS], fill_value=0.0)
    if (stages["stage"] == "sleep").any():  # Some sleep has no stage, so no total is known.
        length[_DEPTHS] = np.nan
    asleep, staged = stages[stages["stage"] != "W"], stages["duration"].sum()
    ahi: Mapping[str, float] = result.by_stage if result and np.isfinite(result.ahi) else {}
    return {
        "sleep_hours": float(asleep["duration"].sum() / 3600),
        "efficiency": float(100 * asleep["duration"].sum() / staged) if staged else np.nan,
        "latency_minutes": float((asleep["onset"].min() - stages["onset"].min()) / 60),
        **{f"{stage}_minutes": float(seconds / 60) for stage, seconds in length.items()},
        **{f"{group}_ahi": ahi.get(group, np.nan) for group in STAGE_GROUPS},
    }


def _describe(seconds: pd.Series, hours: float) -> dict[str, Any]:
    counts = np.histogram(seconds, [*LENGTHS.values(), np.inf])[0]
    return {
        "count": len(seconds),
        "per_hour": len(seconds) / hours,
        "mean_seconds": seconds.mean(),
        "longest_seconds": seconds.max(),
        **dict(zip(LENGTHS, counts, strict=True)),
    }


def _probability(result: Estimate, estimates: list[Estimate]) -> np.ndarray:
    """Return the result's. Airflow rules give only 0 or 1, so a detector's go before theirs."""
    probability = result.probability
    for other in reversed(estimates) if result.source == "airflow" else ():
        if other is not result:
            probability = np.where(result.usable & other.usable, other.probability, probability)
    return probability
