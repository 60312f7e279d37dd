"""Reading events and stages, alone or for a recording."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from sleepapnea._files import PathLike
from sleepapnea.data.annotations import event_table, stage_table
from sleepapnea.io.assembly import is_scored, sort_notes
from sleepapnea.io.contents import Contents, Note, Options
from sleepapnea.io.errors import FormatError, warn
from sleepapnea.io.formats import (
    existing_input,
    read_annotations,
)
from sleepapnea.io.hypnograms import check_fit
from sleepapnea.io.options import Names, Start, checked_options

Annotations: TypeAlias = PathLike | pd.DataFrame | Iterable[PathLike | pd.DataFrame] | None


def read_events(
    path: PathLike,
    *,
    start: Start = None,
    names: Names = None,
    encoding: str | None = None,
    decimal: str | None = None,
    timezone: str | None = None,
) -> pd.DataFrame:
    r"""Read scored events.

    Parameters
    ----------
    path : path-like
        EDF+, WFDB annotations, a table, or a product's export. :doc:`/guide/own_files` lists them.
    start : datetime, time or str, optional
        When the recording began. Needed if the file has clock times.
    names : mapping, optional
        The kind of each label whose spelling is unknown, or is to be taken otherwise.
    encoding, decimal, timezone : str, optional
        As for `read_recording`.

    Returns
    -------
    DataFrame
        ``onset`` and ``duration`` in seconds, ``kind``, and the file's own ``label``. An unknown
        label or a technician's note is of kind ``"other"``, and a warning lists it. Stages are
        left to `read_stages`.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import sleepapnea as sa
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "events.csv")
    ...     _ = path.write_text("Start,Duration,Event\n00:00:30,18,Obstructive Apnoea\n")
    ...     sa.read_events(path, start="23:59:00")
       onset  duration               kind               label
    0   90.0      18.0  obstructive_apnea  Obstructive Apnoea
    """
    file, options = existing_input(path), checked_options(start, names, encoding, decimal, timezone)
    contents = read_annotations(file, options)
    if contents.labels:
        raise FormatError(
            f"{file} has a label for each epoch, which says neither when an event began nor how "
            "many there were. Pass it to read_recording, which keeps them in Recording.labels."
        )
    events = sort_notes(contents.notes, str(file), options.names)[0]
    if not is_scored(contents, events):
        warn(
            f"{file} lists no respiratory event, and may never have been scored for them. As a "
            "Recording's events, this table would mark the whole night as normal."
        )
    return events


def read_stages(
    path: PathLike,
    *,
    start: Start = None,
    names: Names = None,
    encoding: str | None = None,
    decimal: str | None = None,
    epoch_duration: float | None = None,
    timezone: str | None = None,
) -> pd.DataFrame:
    r"""Read a hypnogram.

    Parameters
    ----------
    path : path-like
        Any format that `read_events` takes, an ISRUC-Sleep sheet, or a list of one stage for each
        epoch.
    start : datetime, time or str, optional
        When the recording began. Needed if the file has clock times.
    names : mapping, optional
        The stage that each label or number stands for.
    encoding, decimal, timezone : str, optional
        As for `read_recording`.
    epoch_duration : float, optional
        Seconds in an epoch, if the file has no times. By default 30.

    Returns
    -------
    DataFrame
        ``onset`` and ``duration`` in seconds, and ``stage``: one of `~sleepapnea.data.STAGES`. A
        warning lists any label that is not known.

    Examples
    --------
    >>> import tempfile
    >>> from pathlib import Path
    >>> import sleepapnea as sa
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "hypnogram.txt")
    ...     _ = path.write_text("Wake\nStage 1\nREM\n")
    ...     sa.read_stages(path)["stage"].tolist()
    ['W', 'N1', 'R']
    """
    file = existing_input(path)
    options = checked_options(start, names, encoding, decimal, timezone, epoch_duration)
    contents = read_annotations(file, options)
    check_fit(contents, options, str(file))
    stages = sort_notes(
        contents.notes, str(file), options.names, end=contents.duration, stages_only=True
    )[1]
    if stages is None:
        raise FormatError(f"{file} holds no known sleep stage. If it should, give names=.")
    return stages


def annotation_parts(
    annotations: Annotations, contents: Contents, options: Options, file: Path | None
) -> list[tuple[str, Contents]]:
    """Read each annotation file against the recording's start, which `options` may set."""
    if options.start is None:
        options = replace(options, start=contents.start, utc_offset=contents.utc_offset)
    contents.start, options = options.start, replace(options, duration=contents.duration)
    if isinstance(annotations, str | os.PathLike | pd.DataFrame):
        annotations = [annotations]
    parts = []
    for entry in annotations or []:
        if isinstance(entry, pd.DataFrame):
            parts.append(("annotations", _from_frame(entry)))
        elif isinstance(entry, str | os.PathLike):
            beside = Path(f"{file.with_suffix('')}.{str(entry).lstrip('.')}") if file else None
            is_suffix = beside and str(entry).lstrip(".").isalnum() and not Path(entry).is_file()
            path = existing_input(beside if beside and is_suffix else entry)
            parts.append((str(path), read_annotations(path, options)))
            check_fit(parts[-1][1], options, str(path))
        else:
            raise TypeError(f"annotations must be paths or DataFrames, got {entry!r}.")
    return parts


def _from_frame(frame: pd.DataFrame) -> Contents:
    if "stage" in frame and "kind" not in frame:
        rows = stage_table(frame)[["onset", "duration", "stage", "stage"]]
        return Contents(notes=[Note(*row) for row in rows.to_numpy().tolist()])
    rows = event_table(frame)[["onset", "duration", "label", "kind"]]
    return Contents(notes=[Note(*row) for row in rows.to_numpy().tolist()], scored=True)
