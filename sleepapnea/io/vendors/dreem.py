"""Dreem's hypnograms: a JSON list with a number for each 30 s, where 4 is REM."""

import re
from pathlib import Path

from sleepapnea.io.contents import Contents, Options
from sleepapnea.io.errors import warn
from sleepapnea.io.hypnograms import listed_stages
from sleepapnea.io.markup import parse_json
from sleepapnea.io.preview import Preview
from sleepapnea.io.vendors import Role


def identify(file: Preview) -> Role | None:
    """Know the file as a flat list of small numbers or short words."""
    item = r'(-?\d(\.0)?|"[\w ?]{1,20}")'
    return (
        "annotations" if re.match(rf"\[\s*{item}\s*(,\s*{item}\s*)?(,|\]\s*$)", file.text) else None
    )


def read(path: Path, options: Options) -> Contents:
    """Return the stages. Nothing in such a list says who wrote it, so its code is in doubt."""
    words = [str(item).removesuffix(".0") for item in parse_json(path, options.encoding)]
    codes = {"-1": "unknown"}
    if "4" in words and set(words) <= {"-1", *"01234"} and "4" not in options.names:
        codes["4"] = "R"
        warn(
            f"{path}: stage 4 was read as REM, as in Dreem's files. To confirm it, give "
            "names={4: 'R'}. If it is deep sleep, give names={4: 'N3'}."
        )
    return listed_stages(path, words, options, codes)
