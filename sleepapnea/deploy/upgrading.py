"""Giving an estimator from an older file the parameters that are newer than it.

A new parameter takes its default, which must therefore give the old behaviour. A new fitted
attribute needs a class attribute for its old value, which also serves a pickle.
"""

import copy
import inspect
from typing import Any

from sklearn.base import BaseEstimator


def fill_in(part: Any) -> None:
    """Set what `part` lacks, if it is an estimator."""
    if not isinstance(part, BaseEstimator):
        return
    for name, parameter in inspect.signature(type(part)).parameters.items():
        is_property = isinstance(getattr(type(part), name, None), property)
        if parameter.default is not parameter.empty and not is_property:
            vars(part).setdefault(name, copy.copy(parameter.default))
