"""From what files hold to a Recording: channels, units, events and stages."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime, time
from typing import Any

import numpy as np
import pandas as pd

from sleepapnea.data.annotations import (
    APNEA_KINDS,
    STAGES,
    crop_table,
    event_table,
)
from sleepapnea.data.channels import as_list, find_channel, find_channels, is_kind
from sleepapnea.data.recording import Recording
from sleepapnea.data.signal import Signal
from sleepapnea.io.contents import UNKNOWN_DATE, Contents, Note, Options
from sleepapnea.io.daylight import elapsed_onsets, on_date_of, start_on_clock
from sleepapnea.io.errors import FormatError, some, warn
from sleepapnea.io.hypnograms import agree, are_remarks, hypnogram, stray_stages
from sleepapnea.io.limits import MAX_DURATION
from sleepapnea.io.tables.clock import DAY
from sleepapnea.io.units import standardise
from sleepapnea.io.vocabulary import duration_in, meaning_of, mentions_breathing
from sleepapnea.io.wfdb.signals import require_files

Channels = str | Iterable[str] | None

_NO_START = datetime.combine(UNKNOWN_DATE, time())  # What an anonymised header gives.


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
                    "Choose another channel."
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
    stages_only: bool = False,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Return the events and the stages among `notes`, and report labels that are neither.

    `names` has the user's meanings, by label in lower case. `end` is that of the recording.
    """
    known, unknown = _with_meanings(notes, where, names or {})
    strays = set(stray_stages([note for note in known if note.meaning in STAGES]))
    stages = [note for note in known if note.meaning in STAGES and note not in strays]
    if len(stages) < len(known) and are_remarks(stages, end):
        warn(
            f"{where} marks {some(dict.fromkeys(note.label for note in stages))}, but no non-REM "
            "sleep. These are kept as notes, not as a hypnogram. Give one as annotations=."
        )
        strays, stages = strays | set(stages), []
    others = [note for note in known if note.meaning not in STAGES or note in strays]
    events = [
        (onset, duration, "other" if meaning in STAGES else meaning, label)
        for onset, duration, label, meaning in _without_repeats(others)
    ]
    if unknown and report:
        # A missed kind of apnea matters most, so it must not be hidden among the rest.
        listed = some(sorted(unknown, key=mentions_breathing, reverse=True))
        warn(
            f"{where}: the annotations {listed} are unknown, and are "
            + ("not read as sleep or wake" if stages_only else "kept as 'other'")
            + ". Free notes are not scored events. To give a label a kind or a stage, pass "
            "names={label: meaning}."
        )
    if report and not stages_only:
        _check_apneas([event[:2] for event in events if event[2] in APNEA_KINDS], where)
    fillers = [note for note in others if note.meaning == "other"]
    return event_table(events, where), hypnogram(stages, fillers, end, where) if stages else None


def _without_repeats(notes: list[Note]) -> list[Note]:
    """Keep one of each apnea that is listed again, as for each channel that shows it."""
    keys = [
        (n.onset, n.duration, n.meaning) if n.meaning in APNEA_KINDS else i
        for i, n in enumerate(notes)
    ]
    return list(dict(zip(keys, notes, strict=True)).values())


def _check_apneas(spans: list[tuple[float, float]], where: str) -> None:
    """Report apneas and hypopneas, in order of onset, whose times cannot be right."""
    onsets, lengths = np.reshape(spans, (-1, 2)).T
    if instant := np.count_nonzero(lengths == 0):
        warn(
            f"{where}: {instant} apneas or hypopneas have no duration, so they make no epoch "
            "positive. Export the events with their durations."
        )
    overlaps = np.count_nonzero(np.diff(onsets) < lengths[:-1] / 2)
    if lengths.any() and not 1 <= (usual := np.median(lengths[lengths > 0])) < 1000:
        warn(
            f"{where}: its apneas and hypopneas typically last {usual:g} s, which is implausible. "
            "If its times are not seconds, name their unit, as in 'duration (ms)'."
        )
    elif overlaps > max(1, len(spans) / 5):
        warn(
            f"{where}: {overlaps} of its {len(spans)} apneas and hypopneas overlap the one before, "
            "and each counts. Check that it holds one scoring, timed from the recording's start."
        )


def _with_meanings(
    notes: Iterable[Note], where: str, names: Mapping[str, str]
) -> tuple[list[Note], list[str]]:
    """Return the notes in order, each with a meaning, and the labels that had none."""
    known, unknown, linked = [], dict[str, None](), set()
    for onset, duration, text, meaning in sorted(notes, key=lambda note: note.onset):
        label, _, channel = text.partition("@@")  # MNE repeats an annotation for each channel.
        if channel and (onset, duration, label) in linked:
            continue
        linked.add((onset, duration, label))
        duration = duration or duration_in(label)
        if not (abs(onset) <= MAX_DURATION and 0 <= duration <= MAX_DURATION):
            raise FormatError(
                f"{where}: {label!r} starts at {onset:g} s and lasts {duration:g} s. Durations "
                f"cannot be negative, and the limit is {MAX_DURATION // DAY} days. Correct it."
            )
        given = names.get(text.casefold()) or names.get(label.casefold())
        if (meaning := given or meaning or meaning_of(label)) is None:
            unknown[label] = None
        known.append(Note(onset, duration, label, meaning or "other"))
    return known, list(unknown)


def is_scored(contents: Contents, events: pd.DataFrame) -> bool:
    """Tell whether a file's events are a scorer's, rather than a technician's notes."""
    return bool(contents.scored or events["kind"].isin([*APNEA_KINDS, "rera"]).any())


def aligned(contents: Contents, options: Options, where: str) -> Contents:
    """Return a file's annotations timed from ``options.start``, if it has a start of its own."""
    own, start = contents.start, options.start
    if start is None or own is None or own == _NO_START:
        return contents
    if start == _NO_START:
        warn(
            f"{where} starts at {own:%H:%M:%S}, and the recording's start was anonymised. The two "
            "were taken to start together. If they did not, give the true start=."
        )
        return contents
    start = start_on_clock(contents.utc_offset, own, options, where) or start
    shift = (own - start).total_seconds()
    if abs(shift) >= DAY or UNKNOWN_DATE in (own.date(), start.date()):
        by_clock = (shift + DAY / 2) % DAY - DAY / 2
        if by_clock and UNKNOWN_DATE not in (own.date(), start.date()):
            raise FormatError(
                f"{where} starts at {own}, but the recording at {start}. Check that they are of "
                f"one night. If so, go by the clock alone, with start='{start:%H:%M:%S}'."
            )
        shift = by_clock
    earlier = on_date_of(start, own) if shift > 0 else on_date_of(own, start)
    if shift and contents.utc_offset is None and earlier.date() != UNKNOWN_DATE:
        # Clocks may have changed between the two starts.
        [passed] = elapsed_onsets(np.array([abs(shift)]), earlier, options.timezone, where)
        shift = float(passed if shift > 0 else -passed)
    return replace(
        contents,
        notes=[note._replace(onset=note.onset + shift) for note in contents.notes],
        beats=None if contents.beats is None else contents.beats + shift,
        gaps=[(first + shift, last + shift) for first, last in contents.gaps],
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
    another file replace the recording's own. Mere sleep and wake never replace stages.
    """
    main = parts[0][1]
    tables, any_scored = [], False
    found: dict[str, Any] = {}
    givers: dict[str, tuple[str, Any]] = {}
    for where, contents in parts:
        events, stages = sort_notes(contents.notes, where, names, end=main.duration)
        is_coarse = stages is not None and (stages["stage"] == "sleep").any()
        if contents is not main:
            _claim(givers, where, contents, events, None if is_coarse else stages)
        tables.append(_within(events, main.duration, where))
        # Events that all lie outside the night do not show that it was normal.
        counted, kept = (table["kind"].isin(APNEA_KINDS).any() for table in (events, tables[-1]))
        any_scored |= is_scored(contents, events) and (kept or not counted)
        if stages is not None and not (is_coarse and "stages" in found):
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
            f"add {counts[1] - counts[0]}. If they are a second scoring, events now count twice: "
            "leave the annotations out, or use a copy of the recording without its own."
        )
    metadata = {**main.metadata, **fields.pop("metadata", {})}
    # Per-epoch labels are the scoring already. An empty table of events would overrule them.
    if any_scored if scored is None or (scored and "labels" in found) else scored:
        found["events"] = events
    elif len(events):
        metadata["notes"] = events
    gaps = [*main.gaps, *(gap for _, part in parts[1:] if part.scored for gap in part.gaps)]
    spans = np.clip(np.reshape(gaps, (-1, 2)), 0, main.duration or np.inf)
    unscored = spans[spans[:, 0] < spans[:, 1]].tolist()
    defaults = {"duration": main.duration, "start": main.start, "unscored": unscored}
    return Recording(name, signals, metadata=metadata, **{**defaults, **found, **fields})


def _claim(
    givers: dict[str, tuple[str, Any]],
    where: str,
    contents: Contents,
    events: pd.DataFrame,
    stages: pd.DataFrame | None,
) -> None:
    """Note what a file gives, and refuse a second scoring. One in two formats is no second."""
    given: dict[str, Any] = {"stages": stages, "labels": contents.labels or None}
    given["beats"] = contents.beats
    given |= {f"{k} events": set(_keys(events[events["kind"] == k])) or None for k in APNEA_KINDS}
    for thing, value in given.items():
        if value is None:
            continue
        giver, earlier = givers.setdefault(thing, (where, value))
        is_same = agree if thing == "stages" else np.array_equal
        if earlier is not value and not is_same(earlier, value):
            raise FormatError(
                f"Both {giver} and {where} give {thing}, as from two scorers. Choose one with "
                "annotations=."
            )


def _within(table: pd.DataFrame, duration: float | None, where: str) -> pd.DataFrame:
    """Drop rows wholly outside the recording. One that an end cuts keeps its true length."""
    before = (table["onset"] < 0) & (table["onset"] + table["duration"] <= 0)
    outside = before | (table["onset"] >= (duration or np.inf))
    if lost := (outside & ~table.iloc[:, 2].isin(["other", "unknown"])).sum():
        warn(
            f"{where}: {lost} of {len(table)} annotations lie outside the recording and are left "
            "out. Check that they are of this night, and the unit of their times. If the "
            "recording's date was anonymised, give only its time of day as start=."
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
