"""BIDS ``_events.tsv`` files, with the meanings that a ``.json`` beside them gives."""

import re
from dataclasses import replace
from pathlib import Path

from sleepapnea.io.contents import Contents, Options
from sleepapnea.io.errors import FormatError, some, warn
from sleepapnea.io.markup import parse_json
from sleepapnea.io.preview import Preview
from sleepapnea.io.tables.columns import role_of, split_unit
from sleepapnea.io.tables.events import read_event_table
from sleepapnea.io.tables.table import read_table
from sleepapnea.io.vendors import Role
from sleepapnea.io.vocabulary import meaning_of

_AUTOMATIC = re.compile(r"(^|_)(ai|auto\w*|machine|model|pred\w*|algo\w*)(_|$)", re.IGNORECASE)


def identify(file: Preview) -> Role | None:
    """Know the file by its name, or by columns such as ``stage_hum`` beside the required two."""
    is_named = re.fullmatch(r"sub-.*_events\.tsv", file.path.name)
    for line in file.lines[:20]:
        cells = [cell.strip('" ') for cell in re.split(r"[\t,;]", line[:2000].lower())]
        if {"onset", "duration"} <= {split_unit(cell)[0] for cell in cells}:
            # Beside a column of events, "Stage before" would only describe each event.
            marks = "stage_" if "label" in map(role_of, cells) else ("stage_", "stage ")
            has_own_stages = any(cell.startswith(marks) for cell in cells)
            return "annotations" if is_named or has_own_stages else None
    return None


def read(path: Path, options: Options) -> Contents:
    """Return the events and stages. A scorer's column of stages goes before a program's."""
    table = read_table(path, options.encoding, options.decimal)
    table.columns = [["" if cell == "n/a" else cell for cell in cells] for cells in table.columns]
    staged = [name for name in table.names if re.search("stag(e|ing)", name, re.IGNORECASE)]
    if plain := table.find("stage"):
        staged = [table.names[column] for column in plain]
    if staged:
        chosen = [name for name in staged if not _AUTOMATIC.search(name)] or staged
        if len(chosen) > 1:
            raise FormatError(
                f"{path} has stages in each of {some(chosen)}, as from several scorers. Make a "
                "copy with only the column that you want."
            )
        if _AUTOMATIC.search(chosen[0]):
            warn(f"{path} has no stages from a scorer, so a program's were read: {chosen[0]!r}.")
        own, role = chosen[0], "stage"
    elif "value" in table.names and not table.find("label"):
        own, role = "value", "label"
    else:
        own, role = "trial_type", "trial_type"
    table.names = [role if name == own else "" if name in staged else name for name in table.names]
    return read_event_table(table, replace(options, names={**_levels(path, own), **options.names}))


def _levels(path: Path, column: str) -> dict[str, str]:
    """Return what the nearest sidecar says that a column's codes mean. It may be in a parent."""
    entities = set(path.stem.split("_"))
    for folder in path.parents[:4]:
        for sidecar in sorted(folder.glob("*events.json"), key=lambda file: -len(file.name)):
            if not set(sidecar.stem.split("_")) <= entities:
                continue
            levels = parse_json(sidecar, None)
            for key in (column, "Levels"):
                levels = levels.get(key) if isinstance(levels, dict) else None
            if isinstance(levels, dict):
                meanings = {code.casefold(): meaning_of(str(text)) for code, text in levels.items()}
                return {c: m for c, m in meanings.items() if m and meaning_of(c) is None}
        if (folder / "dataset_description.json").exists():
            break
    return {}
