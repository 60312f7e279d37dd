"""What shrinking a network gained, and what it changed."""

import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sleepapnea._decisions import decide
from sleepapnea._pipelines import final_input
from sleepapnea.deploy.access import find_network
from sleepapnea.models.base import KerasClassifier


@dataclass(frozen=True, eq=False, repr=False)
class Compression:
    """What `prune`, `share_weights` and `export_litert` return. Pairs are (before, after).

    Attributes
    ----------
    estimator : KerasClassifier or Pipeline
        A changed copy of the estimator. After `export_litert`, the one that was exported.
    size : (int, int)
        Bytes. For `export_litert`, those of a float32 export and of the file. Otherwise those of
        the weights once deflated, as in a file from `~sleepapnea.save`.
    latency : (float, float)
        Seconds for the network to run on one epoch on this machine, at the best of several tries.
    probabilities : (ndarray, ndarray)
        Each of shape (n_epochs, n_classes), for the epochs that were compared.
    predictions : (ndarray, ndarray)
        Their labels at the network's own threshold, each of shape (n_epochs,).

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> X = np.random.default_rng(0).normal(size=(64, 50))
    >>> network = sa.DenseClassifier(epochs=2).fit(X, X[:, 0] > 0)
    >>> sa.deploy.share_weights(network, X).ratio > 2
    True
    """

    estimator: Any
    size: tuple[int, int]
    latency: tuple[float, float]
    probabilities: tuple[np.ndarray, np.ndarray]
    predictions: tuple[np.ndarray, np.ndarray]

    @property
    def ratio(self) -> float:
        """How many times smaller it is."""
        return self.size[0] / self.size[1]

    @property
    def agreement(self) -> float:
        """The share of decisions that are unchanged."""
        return float(np.mean(self.predictions[0] == self.predictions[1]))

    @property
    def max_change(self) -> float:
        """The largest change in any probability."""
        return float(np.abs(self.probabilities[0] - self.probabilities[1]).max())

    def __repr__(self) -> str:
        return (
            f"size       {self.size[0]:,} -> {self.size[1]:,} bytes, "
            f"{self.ratio:.2f} times smaller\n"
            f"latency    {1000 * self.latency[0]:.3g} -> {1000 * self.latency[1]:.3g} ms an epoch\n"
            f"decisions  {self.agreement:.2%} of {len(self.predictions[0])} unchanged; "
            f"probabilities moved by up to {self.max_change:.3f}"
        )


def measure(original: Any, changed: Any, X: Any) -> Compression:
    """Compare two estimators that differ only in their Keras model."""
    network, rows = find_network(original), final_input(original, X)
    pair = network, find_network(changed)
    probabilities = pair[0].predict_proba(rows), pair[1].predict_proba(rows)
    before, after = (decide(p, network.classes_, network.threshold) for p in probabilities)
    return Compression(
        changed,
        (_deflated_size(pair[0].model_), _deflated_size(pair[1].model_)),
        (_keras_latency(pair[0]), _keras_latency(pair[1])),
        probabilities,
        (before, after),
    )


def best_time(run: Callable[[], Any]) -> float:
    """Return the seconds of the quickest of up to 25 calls: the one that was least disturbed."""
    run()
    times: list[float] = []
    while len(times) < 3 or (len(times) < 25 and sum(times) < 0.5):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def _keras_latency(network: KerasClassifier) -> float:
    from sleepapnea.networks.backend import import_tensorflow, keras

    if keras.backend.backend() != "tensorflow":
        epoch = np.ones((1, *network.input_shape_), np.float32)
        return best_time(lambda: network.model_.predict_on_batch(epoch))
    tf = import_tensorflow()  # There, predict_on_batch would mostly time its own overhead.
    row = tf.ones((1, *network.input_shape_))
    graph = tf.function(lambda x: network.model_(x, training=False), autograph=False)
    run = graph.get_concrete_function(row)
    return best_time(lambda: run(row))


def _deflated_size(model: Any) -> int:
    return sum(len(zlib.compress(weight.numpy().tobytes())) for weight in model.weights)
