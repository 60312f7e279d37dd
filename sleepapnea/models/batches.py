"""The batches that Keras trains on."""

import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np

from sleepapnea.models.augmentation import augment
from sleepapnea.models.inputs import Examples
from sleepapnea.networks.backend import import_tensorflow, keras


class Batches(keras.utils.PyDataset):
    """Shuffled, augmented batches of some training epochs, one epoch after another.

    Each is ``(x, targets)``, or ``(x, targets, weights)`` if any weight is not 1. A batch depends
    only on `seed`, its training epoch and its place in it. So it does not matter how far Keras
    reads ahead, and a resumed fit sees what an unbroken one would have seen.

    Batches are of even size, because a tiny last one upsets batch normalisation.
    """

    def __init__(
        self,
        examples: Examples,
        targets: np.ndarray,
        batch_size: int,
        seed: int,
        epochs: range = range(1),
        augmentation: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__()
        self.steps_per_epoch = -(-len(examples) // batch_size)
        self._examples, self._targets, self._epochs = examples, targets, epochs
        self._seed, self._augmentation = seed, augmentation
        self._weighted = bool((examples.weights != 1).any())
        self._shuffled: tuple[int, list[np.ndarray]] = -1, []

    def __len__(self) -> int:
        return len(self._epochs) * self.steps_per_epoch

    def __getitem__(self, index: int) -> tuple[np.ndarray, ...]:
        position, step = divmod(int(index), self.steps_per_epoch)
        epoch = self._epochs[position]
        if self._shuffled[0] != epoch:
            order = np.random.default_rng([self._seed, epoch]).permutation(len(self._examples))
            self._shuffled = epoch, np.array_split(order, self.steps_per_epoch)
        x, labels, weights = self._examples.take(self._shuffled[1][step])
        batch = x, self._targets[labels], weights
        if self._augmentation:
            rng = np.random.default_rng([self._seed, epoch, step + 1])
            batch = augment(batch, self._augmentation, rng)
        return batch if self._weighted else batch[:2]

    def for_backend(self) -> Any:
        """Return the batches in the form that the backend reads fastest.

        Keras would give TensorFlow a Python generator, which is slow to start and to step. The
        result is valid for as long as this object lives.
        """
        if keras.backend.backend() != "tensorflow":
            return self
        tf, shapes = import_tensorflow(), [(None, *part.shape[1:]) for part in self[0]]
        # TensorFlow keeps the function for good, and would keep X with it.
        alive: Any = weakref.proxy(self)

        def read(index: Any) -> tuple[Any, ...]:
            parts = tf.numpy_function(lambda i: alive[i], [index], [tf.float32] * len(shapes))
            for part, shape in zip(parts, shapes, strict=True):
                part.set_shape(shape)
            return tuple(parts)

        options = tf.data.Options()
        options.autotune.enabled = False
        options.experimental_optimization.apply_default_optimizations = False
        options.experimental_optimization.inject_prefetch = False
        read = tf.autograph.experimental.do_not_convert(read)
        # This reads one batch ahead, in a thread where Ctrl-C cannot turn into a TensorFlow error.
        # A prefetch step would too, but it logs a warning for every batch of a slow network.
        batches = tf.data.Dataset.range(len(self)).map(read, num_parallel_calls=1)
        return batches.with_options(options)
