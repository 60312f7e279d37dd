"""From what files hold to a Recording: channels, units, events and stages."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime, time
from typing import Any

import numpy as np
import pandas as pd

from sleepapnea.data.annotations import (
    APNEA_KINDS,
    STAGE_DURATION,
    STAGES,
    crop_table,
    event_table,
    stage_table,
)
from sleepapnea.data.channels import as_list, find_channel, find_channels, is_kind
from sleepapnea.data.recording import Recording
from sleepapnea.data.signal import Signal
from sleepapnea.io.contents import UNKNOWN_DATE, Contents, Note
from sleepapnea.io.errors import FormatError, some, warn
from sleepapnea.io.limits import MAX_DURATION
from sleepapnea.io.tables.clock import DAY
from sleepapnea.io.units import standardise
from sleepapnea.io.vocabulary import meaning_of
from sleepapnea.io.wfdb.signals import require_files

Channels = str | Iterable[str] | None


def choose_signals(
    contents: Contents,
    channels: Channels,
    where: str,
    *,
    units: Mapping[str, str] | None = None,
    rename: bool = False,
    check: bool = True,
) -> dict[str, Signal]:
    """Return the signals that were asked for, in that order and in their kinds' units."""
    names = [*contents.signals, *contents.broken]
    if channels is None:
        chosen = {name: name for name in contents.signals}
        for name, fault in contents.broken.items():
            warn(f"{where}: channel {name!r} is left out, because {fault}.")
    else:
        chosen = {}
        for query in as_list(channels):
            matches = find_channels(query, names, where)
            usable = [name for name in matches if name in contents.signals]
            name = find_channel(query, usable or matches, where)
            if name in contents.broken:
                raise FormatError(
                    f"{where}: channel {name!r} cannot be read, because {contents.broken[name]}. "
                    "Choose another, or export the file again."
                )
            chosen[query if rename and is_kind(query) else name] = name
        require_files({name: contents.signals[name] for name in chosen.values()})
    overrides = {
        name: unit
        for query, unit in sorted((units or {}).items(), key=lambda item: item[0] in names)
        for name in find_channels(query, names, where)
    }
    return {
        key: standardise(contents.signals[name], name, where, overrides.get(name), check)
        for key, name in chosen.items()
    }


def sort_notes(
    notes: Iterable[Note],
    where: str,
    names: Mapping[str, str] | None = None,
    *,
    end: float | None = None,
    report: bool = True,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Return the events and the stages among `notes`, and report labels that are neither.

    `names` has the user's meanings, by label in lower case. `end` is that of the recording.
    """
    events, stages, unknown = [], [], dict[str, None]()
    for onset, duration, label, meaning in sorted(notes, key=lambda note: note.onset):
        if not (abs(onset) <= MAX_DURATION and 0 <= duration <= MAX_DURATION):
            raise FormatError(
                f"{where}: {label!r} starts at {onset:g} s and lasts {duration:g} s. Durations "
                f"cannot be negative, and the limit is {MAX_DURATION // DAY} days. Correct it."
            )
        meaning = (names or {}).get(label.casefold()) or meaning or meaning_of(label)
        if meaning is None:
            unknown[label] = None
        if meaning in STAGES:
            stages.append((onset, duration, meaning))
        else:
            events.append((onset, duration, meaning or "other", label))
    if unknown and report:
        warn(
            f"{where}: the annotations {some(unknown)} are unknown, and are kept as 'other'. To "
            "give one a kind or a stage, pass names={label: meaning}."
        )
    instant = sum(kind in APNEA_KINDS and not duration for _, duration, kind, _ in events)
    if instant and report:
        warn(
            f"{where}: {instant} apneas or hypopneas have no duration, so they make no epoch "
            "positive. Export the events with their durations."
        )
    return event_table(events, where), _hypnogram(stages, end, where) if stages else None


def is_scored(contents: Contents, events: pd.DataFrame) -> bool:
    """Tell whether a file's events are a scorer's, rather than a technician's notes."""
    return bool(contents.scored or events["kind"].isin([*APNEA_KINDS, "rera"]).any())


def aligned(contents: Contents, start: datetime | None, where: str) -> Contents:
    """Return a file's annotations timed from `start`, if the file has a start of its own."""
    own = contents.start
    if start is None or own is None or own == datetime.combine(UNKNOWN_DATE, time()):
        return contents
    shift = (own - start).total_seconds()
    if abs(shift) >= DAY or UNKNOWN_DATE in (own.date(), start.date()):
        by_clock = (shift + DAY / 2) % DAY - DAY / 2
        if by_clock and UNKNOWN_DATE not in (own.date(), start.date()):
            raise FormatError(
                f"{where} starts at {own}, but the recording at {start}. Check that they are of "
                "one night. If so, pass annotations=read_events(path) to ignore the dates."
            )
        shift = by_clock
    return replace(
        contents,
        notes=[note._replace(onset=note.onset + shift) for note in contents.notes],
        beats=None if contents.beats is None else contents.beats + shift,
    )


def assemble(
    name: str,
    signals: dict[str, Signal],
    parts: list[tuple[str, Contents]],
    *,
    names: Mapping[str, str] | None = None,
    scored: bool | None = None,
    **fields: Any,
) -> Recording:
    """Return a Recording. The first part is the recording's own file, and the rest annotate it.

    Each comes with the name that messages give it. Events add up. Stages, labels and beats from
    another file replace the recording's own.
    """
    main = parts[0][1]
    tables, any_scored = [], False
    found: dict[str, Any] = {}
    givers: dict[str, str] = {}
    for where, contents in parts:
        events, stages = sort_notes(contents.notes, where, names, end=main.duration)
        any_scored |= is_scored(contents, events)
        if contents is not main:
            _claim(givers, where, contents, events, stages)
        tables.append(_within(events, main.duration, where))
        if stages is not None:
            inside = crop_table(stages, 0, main.duration or np.inf)
            found["stages"] = inside if len(inside) else _within(stages, main.duration, where)
        if contents.labels:
            found["labels"] = contents.labels
        if contents.beats is not None:
            found["beats"] = contents.beats
    events = _join(tables)
    counts = [table["kind"].isin(APNEA_KINDS).sum() for table in (tables[0], events)]
    if 0 < counts[0] < counts[1]:
        warn(
            f"{parts[0][0]} has {counts[0]} apneas and hypopneas of its own, and the annotations "
            f"add {counts[1] - counts[0]}. If they are a second scoring, keep only that, with "
            "night.replace(events=read_events(path))."
        )
    metadata = {**main.metadata, **fields.pop("metadata", {})}
    # Per-epoch labels are the scoring already. An empty table of events would overrule them.
    if any_scored if scored is None or (scored and "labels" in found) else scored:
        found["events"] = events
    elif len(events):
        metadata["notes"] = events
    defaults = {"duration": main.duration, "start": main.start, "unscored": main.gaps}
    return Recording(name, signals, metadata=metadata, **{**defaults, **found, **fields})


def _claim(
    givers: dict[str, str],
    where: str,
    contents: Contents,
    events: pd.DataFrame,
    stages: pd.DataFrame | None,
) -> None:
    """Note what a file gives, and refuse a second scoring of the same thing."""
    given = {"stages": stages, "labels": contents.labels or None, "beats": contents.beats}
    things = [key for key, value in given.items() if value is not None]
    things += [f"{kind} events" for kind in APNEA_KINDS if (events["kind"] == kind).any()]
    for thing in things:
        if thing in givers:
            raise FormatError(
                f"Both {givers[thing]} and {where} give {thing}, as from two scorers. Choose one "
                "with annotations=."
            )
        givers[thing] = where


def _hypnogram(rows: list[tuple[float, float, str]], end: float | None, where: str) -> pd.DataFrame:
    """Return stages. One without a duration lasts until the next.

    The last lasts one epoch or, if only changes of stage are marked, to the end.
    """
    onsets = [onset for onset, _, _ in rows]
    last = onsets[-1] + STAGE_DURATION
    if end and (np.diff(onsets) > STAGE_DURATION + 1).any():
        last = max(last, end)
    until_next = np.diff(onsets, append=last)
    pairs = zip(rows, until_next, strict=True)
    return stage_table([(onset, own or gap, stage) for (onset, own, stage), gap in pairs], where)


def _within(table: pd.DataFrame, duration: float | None, where: str) -> pd.DataFrame:
    """Drop rows wholly outside the recording. One that an end cuts keeps its true length."""
    before = (table["onset"] < 0) & (table["onset"] + table["duration"] <= 0)
    outside = before | (table["onset"] >= (duration or np.inf))
    if lost := (outside & (table.iloc[:, 2] != "other")).sum():
        warn(
            f"{where}: {lost} of {len(table)} annotations lie outside the recording and are left "
            "out. Check that they are of this night, and the unit of their times."
        )
    return table[~outside]


def _join(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Add up events. One that an earlier file already gave counts once."""
    joined = tables[0]
    for table in tables[1:]:
        seen = set(_keys(joined))
        new = table[np.array([key not in seen for key in _keys(table)], dtype=bool)]
        joined = pd.concat([joined, new]) if len(joined) else new
    return event_table(joined)


def _keys(events: pd.DataFrame) -> list[tuple[float, float, str]]:
    times = events[["onset", "duration"]].round(2)
    return list(zip(times["onset"], times["duration"], events["kind"], strict=True))
