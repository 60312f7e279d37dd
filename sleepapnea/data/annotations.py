"""The tables of a recording: events, sleep stages and per-epoch labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sleepapnea.data.intervals import TOLERANCE

#: The kinds that count towards the apnea-hypopnea index.
APNEA_KINDS = ("obstructive_apnea", "central_apnea", "mixed_apnea", "apnea", "hypopnea")

#: Values of the ``kind`` column of `Recording.events`.
EVENT_KINDS = (*APNEA_KINDS, "rera", "arousal", "desaturation", "other")

#: Values of the ``kind`` column of `Recording.labels`.
LABEL_KINDS = ("normal", *APNEA_KINDS, "rera")

SLEEP_STAGES = ("N1", "N2", "N3", "R", "sleep")

#: Values of the ``stage`` column of `Recording.stages`. Stages 3 and 4 of the older rules are
#: both ``"N3"``, and movement time is ``"artefact"``. Where a scorer only told sleep from wake,
#: sleep is ``"sleep"``. A stage keeps its position from release to release.
STAGES = ("W", "N1", "N2", "N3", "R", "artefact", "unknown", "sleep")

#: Seconds in an epoch of a hypnogram.
STAGE_DURATION = 30.0


def event_table(events: Any, where: str = "events") -> pd.DataFrame:
    """Return checked events from a DataFrame, dicts, or (onset, duration, kind[, label]) rows."""
    table = _table(events, ["kind", "label"], EVENT_KINDS, where)
    label = table["label"].fillna(table["kind"]) if "label" in table else table["kind"]
    return table.assign(label=label.astype(str))


def stage_table(stages: Any, where: str = "stages") -> pd.DataFrame:
    """Return checked stages from a table, or from one stage for each 30 s."""
    if not isinstance(stages, pd.DataFrame | dict) and all(isinstance(s, str) for s in stages):
        stages = [(i * STAGE_DURATION, STAGE_DURATION, stage) for i, stage in enumerate(stages)]
    return _table(stages, ["stage"], STAGES, where)


def label_table(labels: Any, where: str = "labels") -> pd.DataFrame:
    """Return checked per-epoch labels from a table or (onset, duration, kind) rows."""
    table = _table(labels, ["kind"], LABEL_KINDS, where)
    if (table["duration"] == 0).any():
        raise ValueError(f"{where}: a label has no duration. Give each the length of its epoch.")
    return table


def crop_table(table: pd.DataFrame, start: float, stop: float) -> pd.DataFrame:
    """Return the parts of the rows between `start` and `stop`, timed from `start`."""
    first, last = table["onset"], table["onset"] + table["duration"]
    keep = (first < stop) & ((last > start) | (first >= start))
    first, last = first.clip(lower=start), last.clip(upper=stop)
    return table.assign(onset=first - start, duration=last - first)[keep]


def crop_labels(table: pd.DataFrame, start: float, stop: float) -> pd.DataFrame:
    """Return the labels wholly between `start` and `stop`: one says nothing about its parts."""
    onset = table["onset"]
    keep = (onset >= start - TOLERANCE) & (onset + table["duration"] <= stop + TOLERANCE)
    return table.assign(onset=onset - start)[keep]


def _table(rows: Any, columns: list[str], allowed: Sequence[str], where: str) -> pd.DataFrame:
    names = ["onset", "duration", *columns]
    required, value = names[:3], columns[0]
    table = pd.DataFrame(rows)
    if len(table) == 0:
        table = pd.DataFrame(columns=names)
    elif isinstance(table.columns, pd.RangeIndex):
        table = table.rename(columns=dict(enumerate(names)))
    if missing := [name for name in required if name not in table]:
        raise ValueError(f"{where} lack the columns {missing}. Give a table with {required}.")
    times = table[["onset", "duration"]]
    if any(dtype.kind in "mM" for dtype in times.dtypes):
        raise ValueError(f"{where}: give onset and duration as seconds from the start, not times.")
    times = times.apply(pd.to_numeric, errors="coerce").astype(float)
    bad = ~np.isfinite(times.to_numpy()).all(axis=1) | (times["duration"].to_numpy() < 0)
    if bad.any():
        raise ValueError(
            f"{where}: row {table[required][bad].iloc[0].tolist()} needs an onset and a duration "
            "in seconds, and the duration must not be negative."
        )
    if unknown := sorted({str(word) for word in table[value]} - set(allowed)):
        raise ValueError(f"{where}: unknown {value} {unknown}. Use one of {list(allowed)}.")
    table = table.assign(onset=times["onset"], duration=times["duration"]).astype({value: str})
    return table.sort_values("onset", kind="stable", ignore_index=True)
