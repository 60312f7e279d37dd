"""Moved to `sleepapnea.evaluation.precomputing`."""

from sleepapnea.evaluation.precomputing import Prepared, prepare, searched_names

__all__ = ["Prepared", "prepare", "searched_names"]
