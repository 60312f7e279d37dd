"""Computing the steps that learn nothing once, for all folds and candidates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import joblib
import pandas as pd
from sklearn import get_config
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
from sleepapnea.features.extraction import extract_features, fit_lazily, split_fixed

#: Wrappers that only ever hand rows of X to their ``estimator``.
_WRAPPERS = (
    CalibratedClassifierCV,
    FixedThresholdClassifier,
    GridSearchCV,
    RandomizedSearchCV,
    TunedThresholdClassifierCV,
)


@dataclass(frozen=True)
class Prepared:
    """An estimator cut in two, with the first part already applied."""

    #: The fitted steps that learn nothing, if there are any.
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
    """Apply the leading steps that learn nothing, unless a search around them tunes them.

    `known` collects the tables computed for this `X`, so that several estimators can share one.
    """
    fixed, rest = _cut(clone(estimator), [])
    if fixed is None:
        return Prepared(None, rest, X)
    known = {} if known is None else known
    key = joblib.hash(fixed)
    if key not in known:
        table = extract_features(fixed, X, n_jobs=n_jobs, cache_dir=cache_dir)
        fit_lazily(fixed, X)
        if _gives_pandas(fixed):
            table = pd.DataFrame(table, columns=fixed.get_feature_names_out())
        known[key] = fixed, table
    return Prepared(known[key][0], rest, known[key][1])


def _gives_pandas(step: Any) -> bool:
    """Tell whether ``set_output`` or the global setting asks for named columns."""
    if isinstance(step, Pipeline):
        return _gives_pandas(step[-1])
    own = getattr(step, "_sklearn_output_config", {})
    return own.get("transform", get_config()["transform_output"]) == "pandas"


def _cut(estimator: Any, tuned: list[str]) -> tuple[Any, Any]:
    """Return the steps that learn nothing or None, and the rest, also from within a wrapper."""
    if isinstance(estimator, Pipeline):
        fixed, rest = split_fixed(estimator)
        touched = {name.split("__")[0] for name in tuned}
        if fixed is not None and not touched & {"steps", *fixed.named_steps}:
            return fixed, rest
    elif type(estimator) in _WRAPPERS or getattr(estimator, "_passes_rows_on", False):
        if "estimator" in tuned:
            return None, estimator
        inner = [name[len("estimator__") :] for name in tuned if name.startswith("estimator__")]
        fixed, rest = _cut(estimator.estimator, inner + searched_names(estimator))
        if fixed is not None:
            return fixed, estimator.set_params(estimator=rest)
    return None, estimator


def searched_names(search: Any) -> list[str]:
    """Return the names of the parameters that a search changes."""
    grids = getattr(search, "param_grid", None) or getattr(search, "param_distributions", [])
    return [name for grid in ([grids] if isinstance(grids, Mapping) else grids) for name in grid]
