"""Which classes and functions a saved file may name. Any other needs the caller's trust.

None of these opens a file or runs other code when it is built, called, or asked to predict, unless
one of the settings that `sleepapnea.deploy.schema` checks tells it to.
"""

import importlib
import inspect
from functools import cache
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.model_selection import BaseCrossValidator

_PACKAGES = ("sleepapnea", "sklearn", "imblearn")

#: Classes of those packages that hold data within an estimator. They go by name, since their
#: modules are private and move between releases.
_HOLDERS = {
    "BallTree",
    "BaseLink",
    "BaseLoss",
    "BaseOptimizer",
    "BaseShuffleSplit",
    "Bunch",
    "CyLossFunction",
    "DistanceMetric",
    "DistanceMetric32",
    "DistanceMetric64",
    "Interval",
    "KDTree",
    "Kernel",
    "MetadataRequest",
    "MethodMetadataRequest",
    "Tree",
    "TreePredictor",
    "_BaseScorer",
    "_BinaryGaussianProcessClassifierLaplace",
    "_BisectingTree",
    "_CalibratedClassifier",
    "_ImputerTriplet",
    "_MultimetricScorer",
    "_PassthroughScorer",
    "_RepeatedSplits",
    "_SubsampleMetaSplitter",
    "make_column_selector",
}
_OTHERS = {
    "builtins.dict",
    "builtins.object",
    "builtins.range",
    "collections.OrderedDict",
    "collections.defaultdict",
    "functools.partial",
    "numpy.dtype",
    "scipy._lib.array_api_compat.numpy._aliases.asarray",
    "scipy.interpolate._bsplines.BSpline",
    *(f"scipy.sparse._{a}.{a}_{b}" for a in ("coo", "csc", "csr") for b in ("array", "matrix")),
    "sklearn.cluster._kmeans._kmeans_single_elkan",
    "sklearn.cluster._kmeans._kmeans_single_lloyd",
    "sleepapnea.evaluation.metrics._score",
}
_FUNCTION_HOMES = ("sklearn.metrics", "sklearn.metrics.pairwise", "sklearn.feature_selection")
#: Beside the ufuncs: functions that only compute, and abstract dtypes that select columns.
_NUMPY = {
    *(nan + name for nan in ("", "nan") for name in ("max", "mean", "median", "min", "sum")),
    *(nan + name for nan in ("", "nan") for name in ("percentile", "quantile", "std", "var")),
    *("amax", "amin", "asarray", "average", "clip", "cumsum", "diff", "gradient", "nan_to_num"),
    *("expand_dims", "ptp", "reshape", "round", "sort", "squeeze", "swapaxes", "transpose"),
    *("floating", "integer", "number"),
}


def full_name(thing: Any) -> str:
    """Return the dotted name of a class or function."""
    return f"{thing.__module__}.{thing.__qualname__}"


def is_missing(name: str) -> bool:
    """Tell whether a name lies in a package that we allow, but not in its installed release."""
    return name.split(".")[0] in _PACKAGES and find(name) is None


def is_plain_data(kind: type) -> bool:
    """Tell whether a class only stores its arguments, so that a file may call it."""
    compiled = {"CyHalfMultinomialLoss", "CyLossFunction", "Tree"}
    return issubclass(kind, dict | tuple) or any(base.__name__ in compiled for base in kind.__mro__)


def is_allowed(name: str) -> bool:
    """Tell whether a class or function, beyond those that skops trusts, is on our list."""
    if name in _OTHERS or name in {full_name(getattr(np, own)) for own in _NUMPY}:
        return True
    found = find(name)
    if inspect.isclass(found):
        homes = (*_PACKAGES, "_loss")  # Some releases give the compiled losses no package.
        own = {base.__name__ for base in found.__mro__ if base.__module__.startswith(homes)}
        return issubclass(found, BaseEstimator | BaseCrossValidator) or bool(own & _HOLDERS)
    if not inspect.isfunction(found) or found.__name__.endswith(("_scorer", "_scoring")):
        return False  # A scorer that was made at prediction could have any response_method.
    return any(
        getattr(importlib.import_module(home), found.__name__, None) is found
        for home in _FUNCTION_HOMES
    )


@cache
def find(name: str) -> Any:
    """Look a name up, importing nothing outside the library code of the allowed packages."""
    module, _, attribute = name.rpartition(".")
    path = module.split(".")
    scripts = any(part.startswith(("__", "_build")) or "test" in part for part in path)
    if path[0] not in _PACKAGES or scripts:
        return None
    try:
        return getattr(importlib.import_module(module), attribute, None)
    except ImportError:
        return None
