"""One night of a batch: reading it, scoring it, and making its files."""

import json
import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sleepapnea._files import file_stamp
from sleepapnea.data.recording import Recording
from sleepapnea.io.errors import FileWarning, some
from sleepapnea.io.reading import read_recording
from sleepapnea.scoring.batch_inputs import NightJob, Settings
from sleepapnea.scoring.batch_outputs import ENDINGS, Outcome
from sleepapnea.scoring.night import SOURCES, score_night
from sleepapnea.scoring.result import NightScore


def score_input(night: NightJob, fingerprint: str, settings: Settings) -> Outcome:
    """Return a night's result or its error, with the warnings that it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            night, recording = _read(night, settings)
            score = score_night(recording, load_model(settings.model), **settings.scoring)
            if score.source is None and np.isnan(score.scored_ahi):
                raise ValueError(score.reason)
            if any(issubclass(warning.category, FileWarning) for warning in caught):
                # Their text can quote the file, and so name the patient.
                note = "Reading this file gave warnings, which the command printed. Check them."
                score = replace(score, notes=[note, *score.notes])
            outcome = _render(night, score, fingerprint, settings.separator)
        except (OSError, ValueError, MemoryError) as error:
            outcome = Outcome(night, error=str(error) or "There is not enough memory.")
    return replace(outcome, warnings=list(dict.fromkeys(str(w.message) for w in caught)))


def load_model(model: str | None) -> Any:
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


def _read(night: NightJob, settings: Settings) -> tuple[NightJob, Recording]:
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


def _render(night: NightJob, score: NightScore, fingerprint: str, separator: str) -> Outcome:
    row = {
        "status": "undefined" if score.reason else "scored",
        **json.loads(pd.Series(score.to_row(), dtype=object).to_json()),
        "annotations": ", ".join(path.name for path in night.annotations),
    }
    files = _files(score, row, fingerprint, separator)
    return Outcome(night, text=score.summary(), row=row, files=files)


def _files(
    score: NightScore, summary: Mapping[str, Any], fingerprint: str, separator: str
) -> list[bytes]:
    """Return what a night's files hold, in the order of `ENDINGS`."""
    data = {**score.to_dict(), "run": {"fingerprint": fingerprint, "summary": summary}}
    with tempfile.TemporaryDirectory() as folder:
        first, minutes, events, report = paths = [Path(folder, f"night{end}") for end in ENDINGS]
        first.write_bytes(json.dumps(data, indent=1, allow_nan=False).encode() + b"\n")
        score.to_csv(minutes, separator=separator)
        score.to_csv(events, "events", separator=separator)
        score.to_html(report)
        return [path.read_bytes() for path in paths]
