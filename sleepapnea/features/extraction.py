"""Computing features once, night by night, in parallel and resumably."""

from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import joblib
import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from sleepapnea._files import PathLike, atomic_path
from sleepapnea._parallel import progress
from sleepapnea.data.index import EpochIndex, as_index
from sleepapnea.data.recording import recording_fingerprint
from sleepapnea.features.stateless import (
    all_stateless,
    fingerprint,
    fit_lazily,
    gives_table,
    leaves,
)
from sleepapnea.preprocessing.inputs import as_epochs


def extract_features(
    steps: Any, X: Any, *, n_jobs: int | None = None, cache_dir: PathLike | None = None
) -> np.ndarray:
    """Compute a feature table night by night, in parallel and resumably.

    Each worker has one night in memory at a time. The work goes through joblib, so it runs on a
    Dask cluster inside ``joblib.parallel_config(backend="dask")``. A terminal
    shows a progress bar.

    Parameters
    ----------
    steps : transformer
        Stateless sleepapnea transformers, alone or in a Pipeline or FeatureUnion, ending in
        features. Fitted steps keep the channel order and epoch length of their fit, so fit them
        first to get the same columns from several calls. Otherwise a clone is fitted on `X`.
    X : EpochIndex, list of Recording, Epochs, mne.Epochs or ndarray
        The input. Epochs and arrays are done in one piece, and are not cached.
    n_jobs : int, optional
        Number of nights to compute at a time, as in joblib.
    cache_dir : path, optional
        Keep each night's table in this folder, so that an interrupted or repeated run does only
        what is missing. A night is computed again if its file, its epochs, a parameter or the
        library has changed.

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
    if not (all_stateless(steps) and gives_table(steps)):
        raise ValueError(
            "extract_features takes sleepapnea's stateless transformers, ending in a feature step. "
            "Keep the others, such as scalers, in the pipeline that you cross-validate."
        )
    X = as_epochs(X)
    fitted = _fitted(steps, X)
    index = as_index(X, next(filter(None, (leaf.duration_ for leaf in leaves(fitted))), None))
    if index is None or len(index) == 0:
        return np.array(fitted.transform(X))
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


def _fitted(steps: Any, X: Any) -> Any:
    """Return `steps` if they are fitted, or else a fitted clone."""
    try:
        for leaf in leaves(steps):
            check_is_fitted(leaf)
    except NotFittedError:
        steps, index = clone(steps), as_index(X)
        if index is not None and len(index) > 0:
            # Channels are put in the order of the first night, so the same night must come first.
            night, rows = min(index.by_recording(), key=lambda pair: pair[0].channels)
            if night.channels != index.recordings[0].channels:
                X = index[rows] if isinstance(X, EpochIndex) else night
        fit_lazily(steps, X)
    return steps


def _one_night(fitted: Any, rows: EpochIndex, cache_dir: Path | None) -> np.ndarray:
    if cache_dir is None:
        return np.asarray(fitted.transform(rows))
    night = recording_fingerprint(rows.recordings[0])
    key = joblib.hash(
        (_code_stamp(), fingerprint(fitted), night, rows.onsets, rows.duration),
        "sha1",
        coerce_mmap=True,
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
    sources = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    libraries = ("numpy", "scipy", "PyWavelets", "antropy", "sleepecg", "wfdb")
    return joblib.hash((sources, [version(name) for name in libraries]))
