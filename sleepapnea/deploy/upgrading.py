"""Giving an estimator from an older file the parameters and attributes that are newer than it.

A new parameter takes its default. Where that would change what an old file predicts, the class
declares the value that gives the old behaviour, and likewise a new fitted attribute::

    _old_file_values: ClassVar[dict[str, Any]] = {"method": "old", "scale_": None}

Declarations are inherited. A change that needs computing goes in the class's ``__setstate__``.

This serves only `load`. A class attribute, such as `Epocher.duration`, also serves a pickle.
"""

import copy
import inspect
from typing import Any

from sklearn.base import BaseEstimator


def fill_in(part: Any) -> None:
    """Set what `part` lacks, if it is an estimator."""
    if not isinstance(part, BaseEstimator):
        return
    state = vars(part)
    fitted = any(name.endswith("_") and not name.startswith("__") for name in state)
    values = {
        name: parameter.default
        for name, parameter in inspect.signature(type(part)).parameters.items()
        if parameter.default is not parameter.empty
        and not isinstance(getattr(type(part), name, None), property)
    }
    for base in reversed(type(part).__mro__):
        values |= vars(base).get("_old_file_values", {})
    for name, value in values.items():
        if name not in state and (fitted or not name.endswith("_")):
            state[name] = copy.copy(value)
