"""Finding the stateless steps of a pipeline, and fitting them without computing anything."""

from typing import Any

import numpy as np
from sklearn.pipeline import FeatureUnion, Pipeline

from sleepapnea._pipelines import is_skipped, parts, walk
from sleepapnea.data.tables import as_table
from sleepapnea.features.base import FeatureStep
from sleepapnea.preprocessing.base import Step, is_stateless


def leaves(step: Any) -> list[Any]:
    """Return the transformers inside nested pipelines and unions, in order."""
    if isinstance(step, FeatureUnion) and "passthrough" in dict(step.transformer_list).values():
        return [step]  # Only its own fit sets up that branch.
    if isinstance(step, Pipeline | FeatureUnion):
        return [leaf for part in parts(step) for leaf in leaves(part)]
    return [] if is_skipped(step) else [step]


def all_stateless(step: Any) -> bool:
    """Tell whether nothing in a step depends on the training data."""
    return all(map(is_stateless, leaves(step)))


def gives_table(step: Any) -> bool:
    """Tell whether a step, a pipeline or a union ends in features."""
    if inner := parts(step):
        return all(map(gives_table, inner[-1:] if isinstance(step, Pipeline) else inner))
    return isinstance(step, FeatureStep)


def needs_signals(anything: Any) -> bool:
    """Tell whether an estimator, or a grid of parameters, has one of our transformers inside."""
    return any(isinstance(inner, Step) for inner in walk(anything))


def split_stateless(pipeline: Pipeline) -> tuple[Any, Any]:
    """Split a pipeline into its leading stateless steps that end in a table, and the rest.

    The first part is None if there are no such steps, or if the rest needs the signals again.
    """
    end = 0
    for i, (_, step) in enumerate(pipeline.steps[:-1]):
        if not all_stateless(step):
            break
        end = i + 1 if gives_table(step) else end
    if end == 0 or needs_signals(pipeline.steps[end:]):
        return None, pipeline
    return Pipeline(pipeline.steps[:end]), pipeline[end:]


def fit_lazily(step: Any, X: Any) -> Any:
    """Fit stateless steps in place, and return a placeholder for their output.

    A Pipeline's or a union's own fit would compute the features.
    """
    if isinstance(step, Pipeline):
        for part in parts(step):
            X = fit_lazily(part, X)
        return X
    if isinstance(step, FeatureUnion):
        for part in parts(step):
            fit_lazily(part, X)
        return as_table(np.empty((0, 0)), None)
    step.fit(X)
    return step._outline(X) if isinstance(step, FeatureStep) else step.transform(X)


def fingerprint(step: Any) -> object:
    """Return a picklable value that changes whenever the result of stateless steps could."""
    if isinstance(step, Step):
        return type(step), step._fingerprint()
    if is_skipped(step):
        return step
    key = "steps" if isinstance(step, Pipeline) else "transformer_list"
    named = [(name, fingerprint(part)) for name, part in getattr(step, key)]
    return type(step), vars(step) | {key: named}
