"""Decoding text files as people, Windows and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from sleepapnea.io.errors import FormatError, warn
from sleepapnea.io.limits import MAX_BYTES, read_whole

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Signs of units, which the usual code pages share.
_SHARED_SIGNS = b"\xa0\xb0\xb5"


def marked_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte-order mark or the NULs of UTF-16 give away."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if abs(even - odd) > len(raw[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(raw: bytes, path: Path, encoding: str | None = None) -> str:
    """Return a file's text. The encoding "header" is for files whose other letters do not count."""
    lenient = encoding == "header"
    chosen = marked_encoding(raw) or (None if lenient else encoding)
    try:
        text = raw.decode(chosen or "utf-8")
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}. Give one such as 'cp1252'.") from None
    except UnicodeError as error:
        if chosen:
            raise FormatError(
                f"{path} is not valid {chosen} ({error}). Save it as UTF-8, or give its encoding=."
            ) from None
        text = raw.decode("cp1252", errors="replace")
        if not lenient and (letter := re.search(rb"[^\x00-\x7f" + _SHARED_SIGNS + b"]", raw)):
            line = raw.count(b"\n", 0, letter.start()) + 1
            warn(
                f"{path} is in a legacy code page, and does not say which. It was read as "
                f"Windows-1252, which gives {text[letter.start()]!r} on line {line}. If that is "
                "wrong, give its encoding=, such as 'cp1250'."
            )
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text and not lenient:
        raise FormatError(f"{path} is not text, or is damaged: it has NUL bytes. Export it again.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_lines(path: Path, encoding: str | None = None, limit: int = MAX_BYTES) -> list[str]:
    """Return the lines of a text file."""
    return decode(read_whole(path, limit), path, encoding).split("\n")


def numbered_lines(path: Path, encoding: str | None = None) -> dict[int, str]:
    """Return the lines that are not blank, stripped, by their numbers from 1."""
    lines = enumerate(read_lines(path, encoding), 1)
    return {number: text for number, line in lines if (text := line.strip())}
