"""Philips Alice and Sleepware G3 ``.rml`` files (``PatientStudy``)."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path
from xml.etree.ElementTree import Element

from sleepapnea.data.annotations import STAGES
from sleepapnea.io.contents import Contents, Note, Options
from sleepapnea.io.errors import warn
from sleepapnea.io.hypnograms import stage_meanings
from sleepapnea.io.limits import check_extent
from sleepapnea.io.markup import has_root, parse_xml, seconds_of
from sleepapnea.io.preview import Preview
from sleepapnea.io.vendors import Role
from sleepapnea.io.vocabulary import meaning_of


def identify(file: Preview) -> Role | None:
    """Know the file by its root element."""
    return "annotations" if has_root(file, "patientstudy") else None


def read(path: Path, options: Options) -> Contents:
    """Return the events, and the scorer's stages or else the software's."""
    root = parse_xml(path, options.encoding)
    sessions = root.findall(".//session")
    if len(sessions) > 1:
        warn(f"{path} has {len(sessions)} sessions. Its times were counted from the first's start.")
    contents = Contents()
    with suppress(ValueError):
        start = datetime.fromisoformat(root.findtext(".//recordingstart", "").strip())
        contents.start = start.replace(tzinfo=None) if 1900 < start.year < 3000 else None
    if lengths := [text for session in sessions[:1] if (text := session.findtext("duration"))]:
        contents.duration = seconds_of(path, "Duration", lengths, options.decimal)[0]
        check_extent(path, 0, abs(contents.duration))
        contents.duration = contents.duration if contents.duration > 0 else None

    events = root.findall(".//events/event")
    onsets = seconds_of(path, "Start", [e.get("Start", "") for e in events], options.decimal)
    spans = seconds_of(path, "Duration", [e.get("Duration", "0") for e in events], options.decimal)
    contents.notes = list(map(_event, events, onsets, spans))
    contents.notes += _stages(path, root, options, contents.duration if len(sessions) < 2 else None)
    return contents


def _event(event: Element, onset: float, duration: float) -> Note:
    label = event.get("Type", "")
    if event.get("Family") == "User":
        return Note(onset, duration, (event.findtext("comment") or label).strip(), "other")
    is_harmless = event.get("Family") != "Respiratory" and meaning_of(label) in (None, *STAGES)
    return Note(onset, duration, label, "other" if is_harmless else None)


def _stages(path: Path, root: Element, options: Options, end: float | None) -> list[Note]:
    """Return the stages, of which only the changes are listed."""
    for source in ("userstaging", "machinestaging"):
        # A study may be staged by several sets of rules.
        lists = [parent for top in root.iter(source) for parent in top.iter()]
        for parent in sorted(lists, key=lambda parent: "aasm" not in parent.tag):
            marks = parent.findall("stage")
            words = [mark.get("Type", "") for mark in marks]
            if set(words) <= {"NotScored"}:
                continue
            if source == "machinestaging":
                warn(f"{path} has no stages from a scorer, so the software's own were read.")
            onsets = seconds_of(path, "Start", [m.get("Start", "") for m in marks], options.decimal)
            rows = sorted(
                zip(onsets, words, stage_meanings(path, words, options.names), strict=True)
            )
            stops = [*sorted(onsets)[1:], max(end or 0, rows[-1][0])]
            pairs = zip(rows, stops, strict=True)
            return [Note(at, stop - at, word, stage) for (at, word, stage), stop in pairs]
    return []
