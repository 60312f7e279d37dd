"""Printing for a terminal, with advice in the command's own terms."""

import argparse
import re
import sys
from typing import TextIO

#: A keyword argument as the library's messages write it: ``sfreq=``, ``decimal=','``.
_KEYWORD = re.compile(
    r"""(?<![\w(/\\.=-])([a-z][a-z0-9_]*)=('[^']*'|"[^"]*"|\d+(?:\.\d+)?|(?!\S)|(?=[,.;:)]))"""
)


def show(text: str, file: TextIO | None = None) -> None:
    """Print text that may come from a file, with what could steer the terminal replaced."""
    file = file or sys.stdout
    text = "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
    encoding = file.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), file=file, flush=True)


def in_flags(message: str, args: argparse.Namespace) -> str:
    """Rewrite a message's keyword arguments as the subcommand's flags of the same name.

    ``Pass min_hours=1`` becomes ``Pass --min-hours 1``. A keyword without a flag stays as it is.
    """

    def flag(match: re.Match[str]) -> str:
        name, value = match.groups()
        return f"--{name.replace('_', '-')} {value}".rstrip() if name in args else match[0]

    return _KEYWORD.sub(flag, message)
