"""The flags that say what a file does not. Every subcommand that reads files has them."""

import argparse
from typing import Any

_PAIRS = ("names", "units")
READING = ("sfreq", "encoding", "decimal", "timezone", "epoch_duration", *_PAIRS)


def add_reading_flags(parser: argparse.ArgumentParser) -> Any:
    """Declare the flags, and return their group."""
    group = parser.add_argument_group("reading", "For files that do not say.")
    add = group.add_argument
    add("--sfreq", type=float, metavar="HZ", help="sampling rate of a table without times")
    add("--encoding", metavar="NAME", help="code page of text that is not Unicode")
    add("--decimal", choices=[".", ","], metavar="MARK", help="decimal mark: . or ,")
    add("--timezone", metavar="ZONE", help="of annotations, for a night when clocks change")
    add("--epoch-duration", type=float, metavar="S", help="epoch length of a hypnogram, in seconds")
    add(
        "--names",
        type=_pair,
        action="append",
        metavar="LABEL=MEANING",
        help="the kind of event or the stage that a label stands for; may be repeated",
    )
    add(
        "--units",
        type=_pair,
        action="append",
        metavar="CHANNEL=UNIT",
        help="a channel's true unit; may be repeated",
    )
    return group


def reading_options(args: argparse.Namespace, *others: str) -> dict[str, Any]:
    """Return those of these flags and of `others` that were given, as keyword arguments."""
    given = {key: value for key in (*READING, *others) if (value := getattr(args, key)) is not None}
    return {key: dict(value) if key in _PAIRS else value for key, value in given.items()}


def _pair(text: str) -> tuple[str, str]:
    key, _, value = text.rpartition("=")
    if not (key and value):
        raise argparse.ArgumentTypeError(f"give two words with = between them, not {text!r}")
    return key, value
