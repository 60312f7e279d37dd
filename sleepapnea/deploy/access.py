"""Reaching the network inside an estimator, and its weights."""

import copy
from typing import Any

from sklearn.utils.validation import check_is_fitted

from sleepapnea._pipelines import final_step
from sleepapnea.deploy import keras_parts, parts
from sleepapnea.detectors.base import TraceClassifier
from sleepapnea.models.base import KerasClassifier


def find_network(estimator: Any) -> KerasClassifier:
    """Return the fitted network that makes the predictions of `estimator`."""
    network = final_step(estimator)
    if isinstance(network, TraceClassifier):
        raise TypeError(
            f"A {type(network).__name__} cannot be pruned or share weights. To make it smaller, "
            "use export_litert."
        )
    if not isinstance(network, KerasClassifier):
        raise TypeError(
            "Expected a network, or a fitted pipeline or search that ends in one, got "
            f"{type(network).__name__}. Other models are stored with sleepapnea.save."
        )
    check_is_fitted(network)
    return network


def copy_of_model(estimator: Any) -> Any:
    """Return a copy of the Keras model in `estimator`, which shares no weights with it."""
    from sleepapnea.models.building import copy_model

    network = find_network(estimator)
    return copy_model(network.model_, network.input_shape_)


def with_model(estimator: Any, model: Any) -> Any:
    """Return a copy of `estimator` whose network has another Keras model.

    Keras objects among its parameters are shared, since `fit` only ever copies them.
    """
    shared = {id(part): part for part in parts.walk(estimator) if keras_parts.kind_of(part)}
    return copy.deepcopy(estimator, shared | {id(find_network(estimator).model_): model})


def kernels(model: Any) -> list[Any]:
    """Return the trainable weights that multiply an input: not biases, nor normalisation."""
    return [weight for weight in model.trainable_weights if weight.name.endswith("kernel")]
