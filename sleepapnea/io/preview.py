"""The beginning of a file, which is enough to tell its format."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from sleepapnea.io.packed import open_bytes, suffix_of
from sleepapnea.io.text import marked_encoding

_HEAD_BYTES = 8192


@dataclass(frozen=True)
class Preview:
    """A file or folder whose format is to be told. A folder has no bytes and no text."""

    path: Path

    @cached_property
    def is_folder(self) -> bool:
        """Whether the path is a folder."""
        return self.path.is_dir()

    @property
    def suffix(self) -> str:
        """The suffix in lower case, with its dot and without ``.gz``."""
        return "" if self.is_folder else suffix_of(self.path)

    @cached_property
    def head(self) -> bytes:
        """The first 8,192 bytes, unpacked."""
        if self.is_folder:
            return b""
        with open_bytes(self.path) as file:
            return file.read(_HEAD_BYTES)

    @cached_property
    def text(self) -> str:
        """`head` in its likeliest encoding, without leading white space."""
        text = self.head.decode(marked_encoding(self.head) or "utf-8", errors="replace")
        if "\ufffd" in text[:-1] and not marked_encoding(self.head):
            text = self.head.decode("latin-1")
        return text.lstrip("\ufeff \t\r\n")

    @cached_property
    def lines(self) -> list[str]:
        """The lines of `text` that are not blank, stripped. There is always at least one."""
        return [line.strip() for line in self.text.splitlines() if line.strip()] or [""]

    @property
    def is_text(self) -> bool:
        """Whether `text` holds no control characters."""
        spaces = dict.fromkeys(map(ord, "\t\r\n\x1a\xa0\x85\u202f\ufeff"))
        return self.text.translate(spaces).isprintable()
