"""Running the steps that learn nothing once, night by night, in parallel and resumably."""

import inspect
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import joblib
import numpy as np
from sklearn.base import clone
from sklearn.pipeline import FeatureUnion, Pipeline

from sleepapnea._files import PathLike, atomic_path
from sleepapnea._parallel import progress
from sleepapnea.data.index import EpochIndex, as_index
from sleepapnea.data.recording import recording_fingerprint
from sleepapnea.preprocessing.base import Step
from sleepapnea.preprocessing.signal_step import SignalStep


def extract_features(
    steps: Any, X: Any, *, n_jobs: int | None = None, cache_dir: PathLike | None = None
) -> np.ndarray:
    """Compute a feature table night by night, in parallel and resumably.

    The result is that of ``steps.fit_transform(X)``, and only a night for each worker is in memory
    at a time. The work goes through joblib, so it runs on a Dask cluster inside
    ``joblib.parallel_config(backend="dask")``. A terminal shows a progress bar.

    Parameters
    ----------
    steps : transformer
        This library's steps, alone or in a Pipeline or FeatureUnion, ending in features. None may
        learn from the training rows, since here they would learn from the test rows too.
    X : EpochIndex, list of Recording, Epochs or ndarray
        The rows. Epochs and arrays are done in one piece, and are not cached.
    n_jobs : int, optional
        Nights at a time, as in joblib.
    cache_dir : path, optional
        Keep each night's table in this folder, so that an interrupted or repeated run does only
        what is missing. A change to a file, the rows, a parameter or the library is a miss.

    Returns
    -------
    ndarray of shape (n_epochs, n_features)
        The features.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> X, y, groups = sa.make_epochs(sa.datasets.simulate_cohort(2, 600, channels=["EEG"]))
    >>> sa.extract_features(sa.WelchBandPower(), X).shape
    (40, 5)
    """
    if not (_learns_nothing(steps) and _gives_table(steps)):
        raise ValueError(
            "extract_features takes sleepapnea's own steps, ending in a feature step. Keep steps "
            "that learn from the data, such as scalers, in the pipeline that you cross-validate."
        )
    fitted = clone(steps)
    index = as_index(X)
    if index is None or len(index) == 0:
        return np.asarray(fitted.fit_transform(X))
    fit_lazily(fitted, index)
    if cache_dir is not None:
        cache_dir = Path(cache_dir).resolve()
        cache_dir.mkdir(parents=True, exist_ok=True)

    nights = [rows for _, rows in index.by_recording()]
    tasks = (joblib.delayed(_one_night)(fitted, index[rows], cache_dir) for rows in nights)
    with joblib.Parallel(n_jobs, return_as="generator") as parallel:
        parts = list(progress(parallel(tasks), total=len(nights), desc="Features", unit="night"))
    table = np.empty((len(index), parts[0].shape[1]))
    for rows, part in zip(nights, parts, strict=True):
        table[rows] = part
    return table


def split_fixed(estimator: Any) -> tuple[Any, Any]:
    """Split a pipeline into its leading steps that learn nothing and end in a table, and the rest.

    The first part is None if there are no such steps.
    """
    if not isinstance(estimator, Pipeline):
        return None, estimator
    for i, (_, step) in enumerate(estimator.steps[:-1]):
        if not _learns_nothing(step):
            break
        if _gives_table(step):
            return Pipeline(estimator.steps[: i + 1]), estimator[i + 1 :]
    return None, estimator


def _parts(step: Any) -> list[Any] | None:
    """Return the active steps of a Pipeline or the branches of a FeatureUnion, else None."""
    if isinstance(step, Pipeline):
        return [part for _, part in step.steps if part not in (None, "passthrough")]
    if isinstance(step, FeatureUnion):
        return [part for _, part in step.transformer_list if part != "drop"]
    return None


def _learns_nothing(step: Any) -> bool:
    if (parts := _parts(step)) is not None:
        return all(map(_learns_nothing, parts))
    # A subclass from elsewhere may learn in its fit, and its code is not in the cache's key.
    ours = isinstance(step, Step) and type(step).__module__.startswith("sleepapnea.")
    return not step._learns if ours else step in (None, "passthrough")


def _gives_table(step: Any) -> bool:
    if (parts := _parts(step)) is not None:
        return bool(parts) and all(
            map(_gives_table, parts[-1:] if isinstance(step, Pipeline) else parts)
        )
    return isinstance(step, Step) and not isinstance(step, SignalStep)


def fit_lazily(step: Any, X: Any) -> None:
    """Fit in place without computing a table, which a Pipeline's or a union's own fit may do."""
    parts = _parts(step)
    if parts is None:
        step.fit(X)
    for part in parts or []:
        fit_lazily(part, X)
        if isinstance(step, Pipeline) and part is not step.steps[-1][1]:
            X = part.transform(X)


def _one_night(fitted: Any, rows: EpochIndex, cache_dir: Path | None) -> np.ndarray:
    if cache_dir is None:
        return np.asarray(fitted.transform(rows))
    night = recording_fingerprint(rows.recordings[0])
    key = joblib.hash(
        (_code_stamp(), fitted, night, rows.onsets, rows.duration), "sha1", coerce_mmap=True
    )
    path = cache_dir / f"{key}.npz"
    try:
        with path.open("rb") as file:
            return np.load(file)["features"]
    except (OSError, ValueError, EOFError, KeyError, BadZipFile):
        pass  # Absent, or damaged: the zip file's checksum tells.
    table = np.asarray(fitted.transform(rows))
    with atomic_path(path) as scratch:
        np.savez(scratch, features=table)
    return table


@cache
def _code_stamp() -> str:
    """Identify the code that computes features, so that no upgrade or edit is served old ones."""
    package = Path(inspect.getfile(Step)).parents[1]
    folders = ("data", "io", "datasets", "preprocessing", "features")
    sources = [
        path.read_bytes() for name in folders for path in sorted(package.glob(f"{name}/*.py"))
    ]
    libraries = ("numpy", "scipy", "PyWavelets", "antropy", "sleepecg", "wfdb")
    return joblib.hash((sources, [version(name) for name in libraries]))
