"""Computing the stateless steps of an estimator once, for all folds and candidates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import joblib
import pandas as pd
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    RandomizedSearchCV,
    TunedThresholdClassifierCV,
)
from sklearn.pipeline import Pipeline

from sleepapnea._files import PathLike
from sleepapnea._pipelines import parts
from sleepapnea.features.base import gives_pandas
from sleepapnea.features.extraction import extract_features
from sleepapnea.features.stateless import fingerprint, fit_lazily, needs_signals, split_stateless

#: scikit-learn's wrappers that behave as a `ForwardsEpochs` does. A subclass of one may not.
_WRAPPERS = (
    CalibratedClassifierCV,
    FixedThresholdClassifier,
    GridSearchCV,
    RandomizedSearchCV,
    TunedThresholdClassifierCV,
)


class ForwardsEpochs:
    """Marks a wrapper that only hands epochs of X to its ``estimator``.

    The features of that estimator can then be computed beforehand.
    """

    estimator: Any
    set_params: Callable[..., Any]


@dataclass(frozen=True)
class Prepared:
    """An estimator cut in two, with the first part already applied."""

    #: The fitted stateless steps, if there are any.
    fixed: Any
    #: What is left to fit, and its input.
    rest: Any
    X: Any

    def join(self, fitted: Any) -> Any:
        """Return the whole estimator, given a fitted clone of `rest`."""
        if self.fixed is None:
            return fitted
        if isinstance(fitted, Pipeline):
            whole = type(fitted)([*self.fixed.steps, *fitted.steps])
            return whole.set_params(memory=fitted.memory, verbose=fitted.verbose)
        return Pipeline([*self.fixed.steps, (type(fitted).__name__.lower(), fitted)])


def prepare(
    estimator: Any,
    X: Any,
    *,
    n_jobs: int | None = None,
    cache_dir: PathLike | None = None,
    known: dict[str, tuple[Any, Any]] | None = None,
) -> Prepared:
    """Apply the leading stateless steps, unless a search around them tunes them.

    `known` collects the tables computed for this `X`, so that several estimators can share one.
    """
    fixed, rest = _cut(clone(estimator), [])
    if fixed is None:
        return Prepared(None, rest, X)
    known = {} if known is None else known
    key = joblib.hash(fingerprint(fixed))
    if key not in known:
        fit_lazily(fixed, X)
        table = extract_features(fixed, X, n_jobs=n_jobs, cache_dir=cache_dir)
        if _gives_pandas(fixed):
            table = pd.DataFrame(table, columns=fixed.get_feature_names_out())
        known[key] = fixed, table
    return Prepared(known[key][0], rest, known[key][1])


def _gives_pandas(step: Any) -> bool:
    """Tell whether ``set_output`` or the global setting asks for named columns."""
    return _gives_pandas(parts(step)[-1]) if isinstance(step, Pipeline) else gives_pandas(step)


def _cut(estimator: Any, tuned: list[str]) -> tuple[Any, Any]:
    """Return the stateless steps or None, and the rest, also from within a wrapper."""
    if isinstance(estimator, Pipeline):
        fixed, rest = split_stateless(estimator)
        touched = {name.split("__")[0] for name in tuned}
        if fixed is not None and not touched & {"steps", *fixed.named_steps}:
            return fixed, rest
    elif type(estimator) in _WRAPPERS or isinstance(estimator, ForwardsEpochs):
        if "estimator" in tuned or needs_signals(_grids(estimator)):
            return None, estimator
        inner = [name[len("estimator__") :] for name in tuned if name.startswith("estimator__")]
        fixed, rest = _cut(estimator.estimator, inner + searched_names(estimator))
        if fixed is not None:
            return fixed, estimator.set_params(estimator=rest)
    return None, estimator


def searched_names(search: Any) -> list[str]:
    """Return the names of the parameters that a search changes."""
    return [name for grid in _grids(search) for name in grid]


def _grids(search: Any) -> list[dict[str, Any]]:
    grids = getattr(search, "param_grid", None) or getattr(search, "param_distributions", [])
    return [dict(grid) for grid in ([grids] if isinstance(grids, Mapping) else grids)]
