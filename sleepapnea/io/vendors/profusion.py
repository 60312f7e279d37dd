"""Compumedics Profusion XML (``CMPStudyConfig``) and NSRR XML (``PSGAnnotation``)."""

from pathlib import Path
from xml.etree.ElementTree import Element

from sleepapnea.data.annotations import STAGE_DURATION, STAGES
from sleepapnea.io.contents import Contents, Note, Options
from sleepapnea.io.errors import FormatError, some, warn
from sleepapnea.io.hypnograms import STAGE_CODES
from sleepapnea.io.markup import has_root, parse_xml, seconds_of
from sleepapnea.io.preview import Preview
from sleepapnea.io.vendors import Role
from sleepapnea.io.vocabulary import meaning_of

_STAGES = STAGE_CODES | {"6": "artefact", "9": "unknown"}


def identify(file: Preview) -> Role | None:
    """Know the files by their root element."""
    return "annotations" if has_root(file, "cmpstudyconfig|psgannotation") else None


def read(path: Path, options: Options) -> Contents:
    """Return the events and stages of either format."""
    encoding, decimal = options.encoding, options.decimal
    root = parse_xml(path, encoding)
    events = [e for e in root.iter("scoredevent") if not _is_start_mark(e)]
    starts, durations = (_numbers(path, events, tag, decimal) for tag in ("start", "duration"))
    notes = []
    for event, onset, duration in zip(events, starts, durations, strict=True):
        label = _text(event, "eventconcept") or _text(event, "name")
        is_stage = _text(event, "eventtype").lower().startswith("stages")
        meaning = _STAGES.get(label.rpartition("|")[2].strip()) if is_stage else None
        notes.append(Note(onset, duration, label, meaning))

    if codes := [(stage.text or "").strip() for stage in root.iter("sleepstage")]:
        given = _text(root, "epochlength")
        epoch = _numbers(path, [root], "epochlength", decimal)[0] if given else STAGE_DURATION
        if not epoch > 0:
            raise FormatError(f"{path}: its EpochLength is {given!r}. Correct it.")
        if unknown := sorted(set(codes) - set(_STAGES)):
            warn(f"{path}: the stages {some(unknown)} are not known, and are kept as 'unknown'.")
        notes += [
            Note(i * epoch, epoch, code, _STAGES.get(code, "unknown"))
            for i, code in enumerate(codes)
        ]
    if root.tag == "cmpstudyconfig":
        return Contents(notes=notes, scored=root.find("scoredevents") is not None)
    # NSRR lists stages among the events, and some of its studies were staged and no more.
    staged = [(note.meaning or meaning_of(note.label)) in STAGES for note in notes]
    return Contents(notes=notes, scored=not (staged and all(staged)))


def _text(parent: Element, tag: str) -> str:
    return " ".join((parent.findtext(tag) or "").split())


def _is_start_mark(event: Element) -> bool:
    return _text(event, "eventconcept").lower() == "recording start time"


def _numbers(path: Path, parents: list[Element], tag: str, decimal: str | None) -> list[float]:
    return seconds_of(path, tag, [_text(parent, tag) for parent in parents], decimal)
