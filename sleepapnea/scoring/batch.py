"""Scoring many nights into one folder, without one bad file stopping the rest."""

import json
import os
import threading
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

from sleepapnea import __version__
from sleepapnea._csv import write_csv
from sleepapnea._files import file_stamp
from sleepapnea.data.recording import Recording
from sleepapnea.io.errors import FileWarning, some
from sleepapnea.io.reading import read_recording
from sleepapnea.scoring.batch_inputs import Input, input_stamps
from sleepapnea.scoring.batch_outputs import ResultFolder, result_files, write_result
from sleepapnea.scoring.night import SOURCES, score_night
from sleepapnea.scoring.result import NightScore


@dataclass(frozen=True)
class Settings:
    """All that a result depends on, besides the night's files."""

    #: A source's name, or a saved pipeline's file.
    model: str | None = None
    #: Options of `read_recording` and of `score_night`.
    reading: Mapping[str, Any] = field(default_factory=dict)
    scoring: Mapping[str, Any] = field(default_factory=dict)
    separator: str = ","


@dataclass(frozen=True)
class Outcome:
    """What became of one night: a result, an error, or neither if it was scored before."""

    night: Input
    warnings: Sequence[str] = ()
    error: str | None = None
    #: The result as text, and its row of the summary.
    text: str | None = None
    row: Mapping[str, Any] | None = None
    #: The bytes of its files, and where its report was written.
    files: Sequence[bytes] = ()
    report: Path | None = None


def score_files(
    nights: Sequence[Input], folder: Path, settings: Settings, *, overwrite: bool, jobs: int
) -> Iterator[Outcome]:
    """Yield each night as it is finished, and end with a table of them all.

    Only this process writes into `folder`, and it keeps no more of a night than its summary.
    """
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file. Give a folder for the results.")
    is_saved = _model(settings.model) is not settings.model  # A bad one stops the run here.
    inputs = [path for night in nights for path in (night.path, *night.annotations)]
    run = _digest(settings, is_saved and file_stamp(settings.model or ""))
    run_name = _digest(run, inputs[0].absolute().as_posix())  # Other runs may share the folder.
    results = ResultFolder(folder, [*inputs, Path(settings.model or "")], overwrite, run_name)

    fingerprints = [_fingerprint(night, run) for night in nights]
    # Earlier results keep their names, and only then are the free ones handed out.
    earlier = [results.reclaim(n.name, key) for n, key in zip(nights, fingerprints, strict=True)]
    paths = [
        own[0] if own else results.claim(n.name) for n, own in zip(nights, earlier, strict=True)
    ]
    rows: dict[int, dict[str, Any]] = {}
    try:
        for i, own in enumerate(earlier):
            if own and own[1] is not None:
                outcome = Outcome(nights[i], row=own[1], report=paths[i][-1])
                rows[i] = _summary_row(outcome)
                yield outcome
        waiting = {i: (night, fingerprints[i]) for i, night in enumerate(nights) if i not in rows}
        for i, outcome in _score_all(waiting, settings, jobs):
            if outcome.row is not None:
                outcome = _save(outcome, paths[i])
            rows[i] = _summary_row(outcome)
            yield outcome
    finally:  # Also after an interruption, for the nights that were done.
        if rows:
            table = pd.DataFrame([rows[i] for i in sorted(rows)], dtype=object)
            write_csv(results.summary, table, separator=settings.separator)
    results.finish()


def _digest(*values: object) -> str:
    return joblib.hash((__version__, values), "sha1")


def _fingerprint(night: Input, run: str) -> str:
    """Return what identifies a night's result. For files that cannot be opened, it fits none."""
    with suppress(OSError, ValueError):
        return _digest(
            run, night.name, night.is_paired and bool(night.annotations), input_stamps(night)
        )
    return os.urandom(20).hex()


def _model(model: str | None) -> Any:
    """Return what `score_night` takes as its model."""
    if model is None or model in SOURCES:
        return model
    if not Path(model).exists():
        raise ValueError(f"The model {model!r} is neither one of {list(SOURCES)} nor a file.")
    return _load(*file_stamp(model))


@lru_cache(maxsize=1)
def _load(path: str, *stamp: int) -> Any:
    """Load a saved pipeline once in each process, for as long as its file stays the same."""
    from sleepapnea import deploy

    return deploy.load(path)


def _score_all(
    nights: Mapping[int, tuple[Input, str]], settings: Settings, jobs: int
) -> Iterator[tuple[int, Outcome]]:
    """Yield each night's number and outcome. A night comes with its fingerprint."""
    jobs = max(1, min(joblib.effective_n_jobs(jobs), len(nights)))
    parallel = joblib.Parallel(jobs, return_as="generator_unordered", batch_size=1)
    task = joblib.delayed(_task)
    try:
        yield from parallel(task(i, *night, settings, jobs > 1) for i, night in nights.items())
    except BrokenExecutor:
        raise ChildProcessError(
            "A worker was killed, most likely for lack of memory. Run the command again with a "
            "lower jobs=. The nights that are done will be skipped."
        ) from None


def _task(
    number: int, night: Input, fingerprint: str, settings: Settings, is_worker: bool
) -> tuple[int, Outcome]:
    if is_worker:
        _end_with_parent()
    if night.error:
        return number, Outcome(night, error=night.error)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            night, recording = _read(night, settings)
            score = score_night(recording, _model(settings.model), **settings.scoring)
            if score.source is None and np.isnan(score.scored_ahi):
                raise ValueError(score.reason)
            if any(issubclass(warning.category, FileWarning) for warning in caught):
                # Their text can quote the file, and so name the patient.
                note = "Reading this file gave warnings, which the command printed. Check them."
                score = replace(score, notes=[note, *score.notes])
            outcome = _render(night, score, fingerprint, settings.separator)
        except (OSError, ValueError, MemoryError) as error:
            outcome = Outcome(night, error=str(error) or "There is not enough memory.")
    return number, replace(outcome, warnings=list(dict.fromkeys(str(w.message) for w in caught)))


@cache
def _end_with_parent() -> None:
    """End this worker when the command is killed. It would otherwise idle for minutes."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _read(night: Input, settings: Settings) -> tuple[Input, Recording]:
    """Read a night. A file that only seemed to be its annotations does not make it fail."""
    try:
        recording = read_recording(night.path, None, night.annotations, **settings.reading)
    except ValueError as error:
        if not (night.is_paired and night.annotations):
            raise
        names = some(path.name for path in night.annotations)
        night, recording = _read(replace(night, annotations=()), settings)
        message = f"{night.path} was scored without {names}, which seemed to annotate it. {error}"
        warnings.warn(message, FileWarning, stacklevel=1)
    return night, recording.replace(name=night.name)


def _render(night: Input, score: NightScore, fingerprint: str, separator: str) -> Outcome:
    row = {
        "status": "undefined" if score.reason else "scored",
        **json.loads(pd.Series(score.to_row(), dtype=object).to_json()),
        "annotations": ", ".join(path.name for path in night.annotations),
    }
    files = result_files(score, row, fingerprint, separator)
    return Outcome(night, text=score.summary(), row=row, files=files)


def _save(outcome: Outcome, paths: list[Path]) -> Outcome:
    try:
        write_result(paths, outcome.files)
    except OSError as error:
        return Outcome(outcome.night, outcome.warnings, error=str(error))
    return replace(outcome, report=paths[-1])


def _summary_row(outcome: Outcome) -> dict[str, Any]:
    file = str(outcome.night.path)
    if outcome.row is None or outcome.report is None:
        return {"file": file, "status": "failed"}
    return {"file": file, "status": None, "report": outcome.report.name, **outcome.row}
