"""Running a trained Keras model, on any backend."""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np

from sleepapnea.networks.backend import import_tensorflow, keras
from sleepapnea.networks.blocks import is_recurrent


class Predictor:
    """A model's outputs, for up to `size` epochs at a time.

    Every batch is padded to that size. Rounding depends on the shape of a batch, so an epoch's
    result would otherwise depend on how many others came with it.
    """

    def __init__(self, model: keras.Model, shape: Sequence[int]) -> None:
        recurrent = is_recurrent(model)
        self.size = int(np.clip(2**18 // prod(shape), 32 if recurrent else 4, 256))
        self._run: Callable[..., Any] = model.predict_on_batch
        if keras.backend.backend() == "tensorflow":
            tf = import_tensorflow()
            self._run = lambda x: model(x, training=False)
            if recurrent and prod(shape) > 32:  # Only a loop over time gains from a graph.
                spec = tf.TensorSpec((self.size, *shape))
                self._run = tf.function(self._run, autograph=False).get_concrete_function(spec)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the outputs for some epochs, as float32."""
        batch = np.zeros((self.size, *x.shape[1:]), dtype=np.float32)
        batch[: len(x)] = x
        outputs = self._run(keras.ops.convert_to_tensor(batch))
        return np.asarray(outputs, dtype=np.float32)[: len(x)]


def as_probabilities(outputs: np.ndarray) -> np.ndarray:
    """Return a column for each class, summing to one, from a softmax or from sigmoids."""
    outputs = np.asarray(outputs, dtype=float)
    if not ((outputs >= 0) & (outputs <= 1 + 1e-5)).all():
        raise ValueError(
            "The network's outputs are not probabilities. End the model in a softmax or a sigmoid, "
            "scale X (Standardize for signals, MinMaxScaler for features), or lower learning_rate."
        )
    if outputs.shape[-1] == 1:
        return np.concatenate([1 - outputs, outputs], axis=-1)
    outputs = np.maximum(outputs, 1e-30)
    return outputs / outputs.sum(axis=-1, keepdims=True)
