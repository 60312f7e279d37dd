"""Compumedics Profusion XML (``CMPStudyConfig``) and NSRR XML (``PSGAnnotation``)."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from sleepapnea.data.annotations import STAGE_DURATION, STAGES
from sleepapnea.io.contents import Contents, Note, Options
from sleepapnea.io.errors import FormatError, some, warn
from sleepapnea.io.limits import read_whole
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.decimals import numbers
from sleepapnea.io.tables.table import Table
from sleepapnea.io.text import decode, marked_encoding
from sleepapnea.io.vendors import Role
from sleepapnea.io.vocabulary import meaning_of

_MAX_BYTES = 32 * 2**20
_STAGES = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "5": "R"}
_STAGES |= {"6": "artefact", "9": "unknown"}


def identify(file: Preview) -> Role | None:
    """Know the files by their root element."""
    root = re.search(r"<(\w+:)?(cmpstudyconfig|psgannotation)\b", file.text, re.IGNORECASE)
    return "annotations" if root and file.text.startswith("<") else None


def read(path: Path, options: Options) -> Contents:
    """Return the events and stages of either format."""
    encoding, decimal = options.encoding, options.decimal
    root = _parse(path, encoding)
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


def _parse(path: Path, encoding: str | None) -> Element:
    """Return the root, with tags in lower case and without namespaces."""
    from defusedxml import DefusedXmlException, ElementTree

    raw = read_whole(path, _MAX_BYTES)
    declared = re.match(rb"\s*<\?xml[^>]{0,100}?encoding\s*=\s*[\"']([\w.-]+)", raw)
    # Programs declare UTF-8 or UTF-16 whatever they write, so only a code page is believed.
    if declared and not (encoding or marked_encoding(raw) or b"utf" in declared[1].lower()):
        encoding = declared[1].decode()
    text = re.sub(r"^<\?xml[^>]*>", "", decode(raw, path, encoding).lstrip())
    try:
        root = ElementTree.fromstring(text)
    except DefusedXmlException:
        raise FormatError(
            f"{path} defines XML entities, which can expand without limit and are refused. Remove "
            "its DOCTYPE."
        ) from None
    except (ParseError, UnicodeError) as error:
        raise FormatError(f"{path} is damaged XML: {error}. Export it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    return root


def _text(parent: Element, tag: str) -> str:
    return " ".join((parent.findtext(tag) or "").split())


def _is_start_mark(event: Element) -> bool:
    return _text(event, "eventconcept").lower() == "recording start time"


def _numbers(path: Path, parents: list[Element], tag: str, decimal: str | None) -> list[float]:
    cells = [_text(parent, tag) for parent in parents]
    table = Table(path, [tag], [cells], range(1, len(cells) + 1), delimiter=",", decimal=decimal)
    table.row_word = "event"
    values = numbers(table, 0).tolist()
    for row, value in enumerate(values):
        if value != value:
            raise table.error(0, row, "is not a number of seconds. Correct it.")
    return values
