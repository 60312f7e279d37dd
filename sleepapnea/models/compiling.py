"""From an estimator's parameters to a Keras model that is compiled for the length of one fit."""

import inspect
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from math import isclose
from numbers import Real
from typing import TYPE_CHECKING, Any

from sleepapnea._params import check_positive
from sleepapnea.models.building import last_activation
from sleepapnea.networks.backend import keras

if TYPE_CHECKING:
    from sleepapnea.models.base import KerasClassifier


def make_optimizer(estimator: "KerasClassifier", n_steps: int) -> keras.Optimizer:
    """Return a new optimizer. An object gives its settings, never what it has accumulated."""
    optimizer, rate = estimator.optimizer, estimator._learning_rate()
    rate = rate if callable(rate) else check_positive("learning_rate", rate)
    if isinstance(optimizer, keras.Optimizer):
        if estimator.schedule or estimator.weight_decay:
            raise ValueError(
                "schedule and weight_decay apply only to an optimizer that is given by name. Set "
                "them on the optimizer object."
            )
        config = optimizer.get_config()
        _warn_of_unused_rate(estimator, config.get("learning_rate"))
        return type(optimizer).from_config(config)
    if not isinstance(optimizer, str):
        raise TypeError(f"optimizer must be a name or a Keras optimizer, got {optimizer!r}.")
    if callable(rate) and estimator.schedule:
        raise ValueError("learning_rate is already a schedule. Set schedule=None.")
    if estimator.schedule:
        warm_up = n_steps // 20
        rate = keras.optimizers.schedules.CosineDecay(
            rate / (warm_up + 1),
            n_steps - warm_up,
            warmup_target=rate if warm_up else None,
            warmup_steps=warm_up,
        )
    config = {"learning_rate": rate}
    if estimator.weight_decay:
        config["weight_decay"] = float(estimator.weight_decay)
    made = keras.optimizers.get({"class_name": optimizer, "config": config})
    if estimator.weight_decay:
        made.exclude_from_weight_decay(var_names=["bias", "gamma", "beta"])
    return made


def _warn_of_unused_rate(estimator: "KerasClassifier", used: Any) -> None:
    given = estimator.learning_rate
    default = inspect.signature(type(estimator)).parameters.get("learning_rate")
    agrees = (
        isinstance(given, Real) and isinstance(used, Real) and isclose(given, used, rel_tol=1e-6)
    )
    if default is not None and given != default.default and not agrees:
        warnings.warn(
            f"learning_rate={given} is not used, because an optimizer object brings its own. Set "
            "the rate on the object, or give the optimizer by name.",
            stacklevel=2,
        )


def make_loss(estimator: "KerasClassifier", n_outputs: int) -> keras.Loss:
    """Return the loss of a model's outputs, against one-hot targets of the same shape."""
    losses, loss = keras.losses, estimator.loss
    if isinstance(loss, keras.Loss) and loss.get_config().get("from_logits"):
        raise ValueError("The model gives probabilities, so the loss needs from_logits=False.")
    kind = type(loss) if isinstance(loss, keras.Loss) else loss
    sparse = losses.SparseCategoricalCrossentropy, losses.sparse_categorical_crossentropy
    one_hot = losses.CategoricalCrossentropy, losses.categorical_crossentropy
    focal = losses.CategoricalFocalCrossentropy, losses.categorical_focal_crossentropy
    if n_outputs == 1 and kind in (*sparse, *one_hot, *focal):
        raise ValueError(
            "A categorical loss of a single output is always 0, so nothing would be learnt. Use "
            "loss='crossentropy', or end the model with Dense(2, activation='softmax')."
        )
    if kind in sparse:
        return losses.CategoricalCrossentropy()  # The same loss, for one-hot targets.
    if isinstance(loss, keras.Loss):
        return loss
    if callable(loss):
        return _FunctionLoss(loss)
    binary = n_outputs == 1 or last_activation(estimator.model_) is keras.activations.sigmoid
    if loss == "crossentropy":
        return losses.BinaryCrossentropy() if binary else losses.CategoricalCrossentropy()
    if binary:
        return losses.BinaryFocalCrossentropy(gamma=estimator.focal_gamma)
    return losses.CategoricalFocalCrossentropy(alpha=1.0, gamma=estimator.focal_gamma)


class _FunctionLoss(keras.Loss):
    """A function of targets and outputs, averaged to one value for each epoch."""

    def __init__(self, function: Any) -> None:
        super().__init__(name="loss")
        self._function = function

    def call(self, targets: Any, outputs: Any) -> Any:
        each = self._function(targets, outputs)
        return keras.ops.mean(each, axis=tuple(range(1, each.ndim))) if each.ndim > 1 else each


@contextmanager
def compiled(model: keras.Model, **settings: Any) -> Iterator[None]:
    """Compile `model` within the block. It is then stored and saved without its optimizer."""

    def not_about_retracing(record: logging.LogRecord) -> bool:
        """TensorFlow mistakes many short fits for one model that is traced again and again."""
        return "triggered tf.function retracing" not in record.getMessage()

    logger = logging.getLogger("tensorflow")
    model.compile(**settings)
    logger.addFilter(not_about_retracing)
    try:
        yield
    finally:
        logger.removeFilter(not_about_retracing)
        keras.Model.compile(model, optimizer=None)
        model.compiled, model.history = False, None
