"""Moved to `sleepapnea.models.people` and `sleepapnea._pipelines`."""

from typing import Any

from sleepapnea import _pipelines
from sleepapnea.models.people import count_rows, find_people, one_per_row, subjects_of

__all__ = ["count_rows", "final_step", "find_people", "one_per_row", "subjects_of"]


def final_step(estimator: Any, X: Any) -> tuple[Any, Any]:
    """Return the last step of a fitted pipeline, and `X` as that step receives it."""
    return _pipelines.final_step(estimator), _pipelines.final_input(estimator, X)
