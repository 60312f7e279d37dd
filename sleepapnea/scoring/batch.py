"""Scoring many nights into one folder, without one bad file stopping the rest.

The detectors are imported only where a night is scored, so that workers start without delay.
"""

import os
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import joblib
import pandas as pd

from sleepapnea import __version__
from sleepapnea._csv import write_csv
from sleepapnea._files import file_stamp
from sleepapnea.scoring.batch_inputs import NightJob, Settings, input_stamps
from sleepapnea.scoring.batch_outputs import Outcome, ResultFolder, write_result


def score_files(
    nights: Sequence[NightJob], folder: Path, settings: Settings, *, overwrite: bool, jobs: int
) -> Iterator[Outcome]:
    """Yield each night as it is finished, and end with a table of them all.

    Only this process writes into `folder`, and it keeps no more of a night than its summary.
    """
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file. Give a folder for the results.")
    model_stamp = _model_stamp(settings.model)
    inputs = [path for night in nights for path in (night.path, *night.annotations)]
    run = _digest(settings, model_stamp)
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


def _fingerprint(night: NightJob, run: str) -> str:
    """Return what identifies a night's result. For files that cannot be opened, it fits none."""
    with suppress(OSError, ValueError):
        return _digest(
            run, night.name, night.is_paired and bool(night.annotations), input_stamps(night)
        )
    return os.urandom(20).hex()


def _model_stamp(model: str | None) -> object:
    """Return what identifies a saved pipeline. A bad one stops the run before it writes."""
    if model is None:
        return None
    from sleepapnea.scoring.batch_night import load_model

    return None if isinstance(load_model(model), str) else file_stamp(model)


def _score_all(
    nights: Mapping[int, tuple[NightJob, str]], settings: Settings, jobs: int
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
    number: int, night: NightJob, fingerprint: str, settings: Settings, is_worker: bool
) -> tuple[int, Outcome]:
    if is_worker:
        _end_with_parent()
    if night.error:
        return number, Outcome(night, error=night.error)
    from sleepapnea.scoring.batch_night import score_input

    return number, score_input(night, fingerprint, settings)


@cache
def _end_with_parent() -> None:
    """End this worker when the command is killed. It would otherwise idle for minutes."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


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
