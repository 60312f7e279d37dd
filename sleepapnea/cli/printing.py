"""Printing for a terminal, with advice in the command's own terms."""

import argparse
import re
import sys
from typing import TextIO

_QUOTED = r"""(?:'[^']*'|"[^"]*")"""
#: A keyword argument as the library's messages write it, with or without a value.
_KEYWORD = re.compile(
    r"(?<![\w(/\\.=-])([a-z][a-z0-9_]*)="
    rf"({_QUOTED}|\{{[^{{}}]*\}}|\[[^][]*\]|True|False|\d+(?:\.\d+)?|(?!\S)|(?=[,.;:)]))"
)
_PAIR = re.compile(rf"({_QUOTED}|\w+): ({_QUOTED}|[\w.]+)")
_OPPOSITES = {"use_stages": "ignore_stages"}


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

    def flags(match: re.Match[str]) -> str:
        name, value = match.groups()
        if value == "False" and _OPPOSITES.get(name, "") in args:
            return _flag(_OPPOSITES[name])
        if pairs := _PAIR.findall(value) if value.startswith("{") else []:
            keys = [key.strip("'\"") for key, _ in pairs]
            if all(key in args for key in keys):  # Each key is a flag, as the channels' roles are.
                return " ".join(f"{_flag(k)} {v}" for k, (_, v) in zip(keys, pairs, strict=True))
        if name not in args or value == "False":
            return match[0]
        if pairs:
            return " ".join(f"{_flag(name)} {key}={item}" for key, item in pairs)
        if value.startswith("["):
            value = value[1:-1].replace(", ", " ")
        return _flag(name) if value in ("", "True") else f"{_flag(name)} {value}"

    return _KEYWORD.sub(flags, message)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
