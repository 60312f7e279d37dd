"""What each channel adds to a model."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sleepapnea._files import PathLike
from sleepapnea._params import check_choice
from sleepapnea._pipelines import walk
from sleepapnea.data.channels import as_list, channel_kind, find_channels
from sleepapnea.data.epochs import Epochs, take_channels
from sleepapnea.data.index import EpochIndex
from sleepapnea.data.recording import Recording
from sleepapnea.evaluation.comparison import Comparison
from sleepapnea.evaluation.people import warn_of_inner_leaks
from sleepapnea.evaluation.precomputing import prepare
from sleepapnea.evaluation.validation import Task
from sleepapnea.features.hrv import HRVFeatures
from sleepapnea.preprocessing.inputs import as_epochs
from sleepapnea.preprocessing.selection import select_channels
from sleepapnea.preprocessing.tachogram import Tachogram


def ablate_channels(
    estimator: Any,
    X: Any,
    y: ArrayLike,
    groups: ArrayLike | None = None,
    *,
    channels: Iterable[Any] | None = None,
    mode: str = "without",
    cv: Any = 5,
    n_jobs: int | None = None,
    cache_dir: PathLike | None = None,
    pos_label: Any = None,
) -> Comparison:
    """Fit again without each channel, or with it alone, on the same folds.

    The pipeline must take whichever channels it is given, and not ask for one by name. Annotated
    beats are not a channel, and stay. So a pipeline that reads them gets a warning if the ECG goes.

    Parameters
    ----------
    estimator, X, y, groups
        As in `evaluate`. `X` is an `~sleepapnea.EpochIndex`, `~sleepapnea.Epochs`,
        ``mne.Epochs``, or an array of shape (n_epochs, n_channels, n_times).
    channels : list, optional
        What to try: each item is a name, a kind, a position in an array, or a list of these that
        go together. By default, each channel in turn.
    mode : {"without", "only"}, default="without"
        Leave each item out, or keep nothing else.
    cv, n_jobs, cache_dir, pos_label
        As in `evaluate`.

    Returns
    -------
    Comparison
        ``"all channels"``, which is the baseline of `Comparison.ttest`, and then names such as
        ``"without C3-M2"`` or ``"only C3-M2 + O1-M2"``.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> from sklearn.naive_bayes import GaussianNB
    >>> from sklearn.pipeline import make_pipeline
    >>> nights = sa.datasets.simulate_cohort(4, 900, channels=["Airflow", "Thorax"], ahi=40)
    >>> X, y, groups = sa.make_epochs(nights)
    >>> pipe = make_pipeline(sa.Epocher(), sa.StatisticalFeatures(), GaussianNB())
    >>> list(sa.evaluation.ablate_channels(pipe, X, y, cv=2))
    ['all channels', 'without Airflow', 'without Thorax']
    """
    check_choice("mode", mode, ("without", "only"))
    X = as_epochs(X)
    if not isinstance(X, EpochIndex | Epochs) and np.ndim(X := np.asarray(X)) != 3:
        raise ValueError(
            "To ablate channels, X must come from make_epochs or be an array of shape (epochs, "
            f"channels, time), got shape {X.shape}."
        )
    task = Task.of(X, y, groups, pos_label)
    splits = task.split(cv)
    variants = {"all channels": X}
    for item in _channels(X) if channels is None else as_list(channels):
        chosen = list(item) if isinstance(item, list | tuple) else [item]
        name = f"{mode} {' + '.join(map(str, chosen))}"
        variants[name] = _select(X, chosen, keep=mode == "only")
    _warn_of_beats(estimator, variants)
    warn_of_inner_leaks(estimator, stacklevel=2)
    results = {}
    for name, rows in variants.items():
        prepared = prepare(estimator, rows, n_jobs=n_jobs, cache_dir=cache_dir)
        results[name] = task.run(prepared, splits, n_jobs=n_jobs)
    return Comparison(results)


def _channels(X: Any) -> list[Any]:
    if isinstance(X, EpochIndex):
        return X.recordings[0].channels
    return X.channels if isinstance(X, Epochs) else list(range(X.shape[1]))


def _warn_of_beats(estimator: Any, variants: dict[str, Any]) -> None:
    """Warn if the pipeline still gets the heartbeats where the ECG is taken away."""
    X = variants["all channels"]
    if not isinstance(X, EpochIndex) or all(night.beats is None for night in X.recordings):
        return
    has_ecg = {name: "ecg" in map(channel_kind, _channels(part)) for name, part in variants.items()}
    lacking = [name for name in variants if has_ecg["all channels"] and not has_ecg[name]]
    if lacking and any(isinstance(step, HRVFeatures | Tachogram) for step in walk(estimator)):
        warnings.warn(
            f"In {lacking}, the pipeline still reads the nights' annotated beats, so the scores do "
            "not show what the heartbeats add. Use compare, with a pipeline that lacks that step.",
            stacklevel=3,
        )


def _select(X: Any, chosen: list[Any], keep: bool) -> Any:
    """Return `X` with only the chosen channels, or with only the others."""

    def remaining(every: list[Any], found: list[Any]) -> list[Any]:
        if left := [channel for channel in every if (channel in found) == keep]:
            return left
        raise ValueError(f"No channel is left after taking {chosen} from {every}.")

    def pick(night: Recording) -> Recording:
        where = f"Recording {night.name!r}"
        found = [name for query in chosen for name in find_channels(query, night.signals, where)]
        return night.pick(remaining(night.channels, found))

    if isinstance(X, EpochIndex):
        return X.map(pick)
    positions = list(range(X.shape[1]))
    if isinstance(X, Epochs):
        left = remaining(positions, select_channels(chosen, X.channels, "X"))
        return take_channels(X, left, [X.channels[i] for i in left])
    if not set(chosen) <= set(positions):
        raise ValueError(f"X is an array, so its channels are {positions}, got {chosen}.")
    return X[:, remaining(positions, chosen)]
