"""Checking parameters, with one style of message.

Each function returns the value, or raises a ValueError that gives the parameter's name, what it
must be, and what it was.
"""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any, Literal, TypeVar

T = TypeVar("T")


def check_choice(name: str, value: T, choices: Iterable[Any]) -> T:
    """Require one of `choices`."""
    choices = list(choices)
    if getattr(value, "ndim", 0) or value not in choices:  # An array would compare by element.
        raise ValueError(f"{name} must be one of {choices}, got {value!r}.")
    return value


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    """Require a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}.")
    return int(value)


def check_number(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    closed: Literal["both", "left", "right", "neither"] = "both",
    unit: str = "",
) -> float:
    """Require a finite number from `low` to `high`. `closed` says which of the two it may equal."""
    takes_low, takes_high = closed in ("both", "left"), closed in ("both", "right")
    number = _as_float(value)
    if not (
        math.isfinite(number)
        and (number >= low if takes_low else number > low)
        and (number <= high if takes_high else number < high)
    ):
        bounds = [
            f"{words} {bound:g}"
            for words, bound in [
                ("at least" if takes_low else "above", low),
                ("at most" if takes_high else "below", high),
            ]
            if math.isfinite(bound)
        ]
        limits = f" that is {' and '.join(bounds)}" if bounds else ""
        raise ValueError(f"{name} must be a finite number{_of(unit)}{limits}, got {value!r}.")
    return number


def check_positive(name: str, value: Any, unit: str = "") -> float:
    """Require a finite number above zero."""
    number = _as_float(value)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be a positive number{_of(unit)}, got {value!r}.")
    return number


def _as_float(value: Any) -> float:
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def _of(unit: str) -> str:
    return f" of {unit}" if unit else ""
