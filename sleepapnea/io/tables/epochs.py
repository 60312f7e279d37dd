"""Tables with a row for each epoch: hypnograms, and sheets such as ISRUC-Sleep's."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from sleepapnea.data.annotations import LABEL_KINDS, STAGES
from sleepapnea.io.contents import Contents, Note
from sleepapnea.io.errors import warn
from sleepapnea.io.hypnograms import stage_meanings
from sleepapnea.io.tables.decimals import numbers
from sleepapnea.io.tables.signals import warn_of_blank_lines
from sleepapnea.io.tables.table import Table
from sleepapnea.io.vocabulary import meaning_of

_ISRUC = ["Epoch", "Stage", "SpO2", "HR", "Events"]


def name_columns(table: Table, lone: str = "") -> None:
    """Supply the header that many ISRUC sheets lack, or that a bare hypnogram does."""
    if len(table.names) == 1:
        table.names = [table.names[0] if table.find("label") else lone or table.names[0]]
    elif table.names[1:2] == ["Stage"] and table.names[4:5] == ["Events"]:
        table.names[0] = "Epoch"
    elif not any(table.names) and table.columns[0][0] == "1":
        words = table.columns[1]
        is_coded = len(table.names) == 2 and set(words) <= set("0123456789")
        is_coded = is_coded and _counts_epochs(table.columns[0])
        if is_coded or 2 * sum(meaning_of(word) in STAGES for word in words) > len(words):
            table.names = (_ISRUC + table.names)[: len(table.names)]
    if len(table.names) > 1 and not any(table.names):
        _name_log(table)


def _name_log(table: Table) -> None:
    """Name a bare log: a column of clock times, and a last one of labels."""
    clocks = [all(re.fullmatch(r"\d\d?:\d\d:[\d.,]+", c) for c in cells) for cells in table.columns]
    rest = [
        cells for cells, is_clock in zip(table.columns[:-1], clocks, strict=False) if not is_clock
    ]
    # A column of anything but epoch numbers could be durations, which must not be dropped.
    numbered = all(set(cells) == {""} or _counts_epochs(cells) for cells in rest)
    if sum(clocks) == 1 and numbered and any(map(meaning_of, set(table.columns[-1]))):
        table.names = ["time" if is_clock else "" for is_clock in clocks[:-1]] + ["event"]


def _counts_epochs(cells: Sequence[str]) -> bool:
    values = [int(cell) for cell in cells if re.fullmatch("[0-9]{1,6}", cell)]
    return len(values) == len(cells) and values == sorted(values) and values[0] < values[-1]


def epoch_numbers(table: Table) -> np.ndarray:
    """Return the number of each row's epoch, from 0."""
    if (column := table.only("epoch")) is None:
        warn_of_blank_lines(table, sorted(table.blank_lines + table.empty_rows))
        return np.arange(len(table.lines))
    epochs = numbers(table, column)
    if (bad := ~np.isnan(epochs) & ((epochs < 0) | (epochs > 1e9) | (epochs % 1 != 0))).any():
        raise table.error(column, int(bad.argmax()), "is not an epoch's number. Correct it.")
    return epochs - (0 if (epochs == 0).any() else 1)


def read_epochs(
    table: Table,
    onsets: np.ndarray,
    stage: int | None,
    label: int | None,
    names: Mapping[str, str],
    length: float,
) -> Contents:
    """Return stages and labels. What a row lists happened in its epoch, but it is no event."""
    contents, rows = Contents(), np.flatnonzero(~np.isnan(onsets)).tolist()
    if len(rows) < len(onsets):
        line = table.lines[int(np.isnan(onsets).argmax())]
        warn(f"{table.path}, line {line} has no epoch number. Such rows are left out.")
    if stage is not None:
        words = list(table.columns[stage])
        meanings = stage_meanings(table.path, words, names)
        contents.notes = [Note(onsets[i], length, words[i], meanings[i]) for i in rows]
    for i in rows if label is not None else []:
        kinds: dict[str, None] = {}
        for word in _listed(table.columns[label or 0][i]):
            meaning = names.get(word.casefold()) or meaning_of(word)
            if meaning in LABEL_KINDS:
                kinds[meaning] = None
            elif word.lower() != "normal":
                meaning = "other" if meaning in STAGES else meaning
                contents.notes.append(Note(onsets[i], length, word, meaning))
        contents.labels += [(onsets[i], length, kind) for kind in kinds or ["normal"]]
    if contents.labels and (np.diff(np.sort(onsets[rows])) > length * 1.5).any():
        warn(f"{table.path} skips epochs, which stay unscored. If they are normal, list them.")
    return contents


def _listed(cell: str) -> list[str]:
    """Part a cell such as ``"OH, AR"`` or ``"OA OA LM"`` into its events."""
    parts = [part.strip() for part in re.split(r"[,;+|/]", cell) if part.strip(" -")]
    codes = re.compile(r"([A-Z]{2,4}|MChg|Awake|L O\w+|Per Slp)( |$)")
    return [
        word
        for part in parts
        for word in ([m[1] for m in codes.finditer(part)] if not codes.sub("", part) else [part])
    ]
