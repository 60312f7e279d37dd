"""The DREAMS databases' hypnograms: a title, then a number for each 5 s, with 5 as wake."""

import re
from pathlib import Path

from sleepapnea.io.contents import Contents, Options
from sleepapnea.io.hypnograms import listed_stages
from sleepapnea.io.preview import Preview
from sleepapnea.io.text import numbered_lines
from sleepapnea.io.vendors import Role

_CODES = {"5": "W", "4": "R", "3": "N1", "2": "N2", "1": "N3", "-2": "unknown", "-3": "unknown"}


def identify(file: Preview) -> Role | None:
    """Know the file by its title in brackets."""
    title = re.fullmatch(r"\[hypnogram[\w &]*\]", file.lines[0], re.IGNORECASE)
    has_numbers = all(re.fullmatch(r"-?\d", line) for line in file.lines[1:4])
    return "annotations" if title and has_numbers else None


def read(path: Path, options: Options) -> Contents:
    """Return the stages. Only the older rules have a stage 4, coded 0, and movement time."""
    title, *words = numbered_lines(path, options.encoding).values()
    is_aasm = "aasm" in f"{title} {path.name}".lower()
    rest = {"0": "unknown", "-1": "unknown"} if is_aasm else {"0": "N3", "-1": "artefact"}
    return listed_stages(path, words, options, _CODES | rest, usual=5.0)
