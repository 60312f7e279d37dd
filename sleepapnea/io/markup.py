"""Parsing XML and JSON within limits, for the products that write them."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from sleepapnea.io.errors import FormatError
from sleepapnea.io.limits import read_whole
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.decimals import numbers
from sleepapnea.io.tables.table import table_of
from sleepapnea.io.text import decode, marked_encoding

_MAX_BYTES = 32 * 2**20


def has_root(file: Preview, tags: str) -> bool:
    """Tell whether a file is XML whose root fits the pattern `tags`."""
    root = file.text.startswith("<") and re.search(r"<(?:\w+:)?(\w+)", file.text)
    return bool(root and re.fullmatch(tags, root[1], re.IGNORECASE))


def parse_xml(path: Path, encoding: str | None) -> Element:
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


def parse_json(path: Path, encoding: str | None) -> Any:
    """Return what a JSON file holds."""
    text = decode(read_whole(path, _MAX_BYTES), path, encoding)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise FormatError(f"{path} is not valid JSON: {error}. Copy it again.") from None


def seconds_of(path: Path, field: str, texts: Sequence[str], decimal: str | None) -> list[float]:
    """Return one field of each event as seconds. None of them may be missing."""
    table = table_of(path, {field: texts}, range(1, len(texts) + 1))
    table.decimal, table.row_word = decimal, "event"
    values = numbers(table, 0).tolist()
    for row, value in enumerate(values):
        if value != value:
            raise table.error(0, row, "is not a number of seconds. Correct it.")
    return values
