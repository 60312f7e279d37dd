"""Telling whether a saved model still computes the same under other releases of its libraries."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.pipeline import FeatureUnion, Pipeline

from sleepapnea.models.base import KerasClassifier
from sleepapnea.preprocessing.base import Step

_METHODS = ("predict_proba", "decision_function", "transform")
_ROWS = 16


def record(estimator: Any) -> list[dict[str, Any]]:
    """Return some made-up samples for each step that takes a table, with its answers to them."""
    probes = []
    for position, step in enumerate(_steps(estimator)):
        methods = [name for name in _METHODS if hasattr(step, name)]
        ours = isinstance(step, Step | KerasClassifier)
        if ours or not methods or not hasattr(step, "n_features_in_"):
            continue
        # Over several scales, so that some rows fall where the model's answers vary.
        scales = np.geomspace(0.1, 100, _ROWS)[:, None]
        rows = np.random.default_rng(0).normal(0.5, 1, (_ROWS, step.n_features_in_)) * scales
        try:
            answers = _answer(step, methods[0], rows)
        except (ValueError, TypeError):  # It takes only certain values, or named columns.
            continue
        probes.append({"step": position, "method": methods[0], "rows": rows, "answers": answers})
    return probes


def check(estimator: Any, probes: list[dict[str, Any]]) -> None:
    """Raise a ValueError if a step answers differently now."""
    steps = _steps(estimator)
    for probe in probes:
        step, expected = steps[probe["step"]], probe["answers"]
        if probe["method"] not in _METHODS:
            raise ValueError(f"{probe['method']!r} is not a method that predicts")
        answers = _answer(step, probe["method"], probe["rows"])
        if answers.shape != expected.shape or not np.allclose(
            answers, expected, rtol=1e-4, atol=1e-6, equal_nan=True
        ):
            raise ValueError(f"its {type(step).__name__} gives other results than it did")


def _steps(estimator: Any) -> list[Any]:
    """Return the steps as files number them: unlike `_pipelines.parts`, with placeholders."""
    if isinstance(estimator, Pipeline | FeatureUnion):
        named = estimator.steps if isinstance(estimator, Pipeline) else estimator.transformer_list
        return [leaf for _, step in named for leaf in _steps(step)]
    if hasattr(estimator, "best_estimator_"):
        return _steps(estimator.best_estimator_)
    return [estimator]


def _answer(step: Any, method: str, rows: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        answers = getattr(step, method)(rows.copy())
    return np.asarray(answers.toarray() if sparse.issparse(answers) else answers, dtype=float)
