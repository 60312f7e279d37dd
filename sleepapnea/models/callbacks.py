"""The Keras callbacks that every fit runs: scoring held-out people, early stopping, progress."""

import logging
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

from sleepapnea._parallel import progress
from sleepapnea.models.inputs import Examples
from sleepapnea.models.prediction import Predictor, as_probabilities
from sleepapnea.networks.backend import keras

_LOG = logging.getLogger(__name__)


class Validation(keras.callbacks.Callback):
    """Adds ``val_loss``, ``val_accuracy`` and ``val_auc`` to the logs, for the callbacks after it.

    Keras's own AUC metric rounds probabilities to 200 levels, and slows every training step.
    """

    def __init__(self, examples: Examples, targets: np.ndarray, loss: Callable[..., Any]) -> None:
        super().__init__()
        self._examples, self._targets, self._loss = examples, targets, loss

    @cached_property
    def _predict(self) -> Predictor:
        return Predictor(self.model, self._examples.store.shape[1:])

    def on_epoch_end(self, epoch: int, logs: dict[str, float]) -> None:
        """Score the held-out epochs. A score from the model's own ``test_step`` is kept."""
        examples, labels = self._examples, self._examples.labels
        parts = np.array_split(np.arange(len(examples)), -(-len(examples) // self._predict.size))
        outputs = np.concatenate([self._predict(examples.take(part)[0]) for part in parts])
        proba = as_probabilities(outputs)
        present = np.unique(labels)
        judged = present if len(present) > 2 else present[1:]
        areas = [roc_auc_score(labels == k, proba[:, k]) for k in judged]
        loss = self._loss(self._targets[labels], outputs, examples.weights.astype(np.float32))
        logs.setdefault("val_loss", float(loss))
        logs.setdefault("val_accuracy", float(np.mean(proba.argmax(axis=1) == labels)))
        logs.setdefault("val_auc", float(np.mean(areas)) if areas else np.nan)


class StopOnDivergence(keras.callbacks.Callback):
    """Raises an error once the loss is not finite."""

    def on_epoch_end(self, epoch: int, logs: dict[str, float]) -> None:
        """Check the mean loss of the training epoch."""
        if not np.isfinite(logs.get("loss", 0)):
            raise ValueError(
                f"Training diverged: the loss is {logs['loss']}. Scale X (Standardize for signals, "
                "MinMaxScaler for features), or lower learning_rate."
            )


class KeepBest(keras.callbacks.Callback):
    """Keeps the history and the best weights, and stops when the held-out score stops improving.

    With ``monitor=None``, the best weights are those of the last complete training epoch.
    """

    def __init__(self, monitor: str | None, patience: int) -> None:
        super().__init__()
        self._monitor, self._patience = monitor, patience
        self.history: dict[str, list[float]] = {}
        self.weights: list[np.ndarray] = []
        self.n_epochs = 0

    @property
    def best_epoch(self) -> int:
        """The position in `history` of the best training epoch."""
        if self._monitor is None:
            return self.n_epochs - 1
        # The loss breaks ties in AUROC, and stands in where a single class leaves it undefined.
        auc = np.nan_to_num(self.history["val_auc"]) * (self._monitor == "auc")
        return int(np.lexsort(np.array([self.history["val_loss"], -auc]))[0])

    @property
    def out_of_patience(self) -> bool:
        """Whether training should stop."""
        return self.n_epochs > 0 and self.n_epochs - 1 - self.best_epoch >= self._patience

    def record(self, logs: dict[str, float]) -> None:
        """Enter the numbers of the latest training epoch. A score that it lacks stays NaN."""
        for name, value in logs.items():
            if np.ndim(value) == 0 and not isinstance(value, str | None):
                self.history.setdefault(name, [np.nan] * self.n_epochs)[-1] = float(value)

    def on_epoch_end(self, epoch: int, logs: dict[str, float]) -> None:
        """Record a training epoch."""
        self.history = {name: [*values, np.nan] for name, values in self.history.items()}
        self.n_epochs += 1
        self.record(logs)
        scores = ", ".join(f"{name} {values[-1]:.3g}" for name, values in self.history.items())
        _LOG.debug("training epoch %d of %d: %s", epoch + 1, self.params["epochs"], scores)
        if self.best_epoch == self.n_epochs - 1:
            self.weights = [np.array(weight) for weight in self.model.get_weights()]
        if self.out_of_patience:
            self.model.stop_training = True

    def on_train_end(self, logs: dict[str, float] | None = None) -> None:
        """Go back to the best weights."""
        if self._monitor is not None and self.weights:
            self.model.set_weights(self.weights)


class LateLogs(keras.callbacks.Callback):
    """Adds to the history what the user's callbacks have logged, such as the learning rate."""

    def __init__(self, best: KeepBest) -> None:
        super().__init__()
        self._best = best

    def on_epoch_end(self, epoch: int, logs: dict[str, float]) -> None:
        """Record the logs again."""
        self._best.record(logs)


class Progress(keras.callbacks.Callback):
    """One progress bar for a whole fit. ``show=None`` shows it only on a terminal."""

    def __init__(self, show: bool | None) -> None:
        super().__init__()
        self._show = show

    def on_train_begin(self, logs: dict[str, float] | None = None) -> None:
        """Open the bar."""
        total = self.params["epochs"] * self.params["steps"]
        self._bar = progress(total=total, show=self._show, desc="Training", unit="batch")

    def on_epoch_begin(self, epoch: int, logs: dict[str, float] | None = None) -> None:
        """Note how many batches came before, in a resumed fit too."""
        self._done = epoch * self.params["steps"]

    def on_train_batch_end(self, batch: int, logs: dict[str, float] | None = None) -> None:
        """Advance the bar."""
        self._bar.update(min(self._done + batch + 1, self._bar.total) - self._bar.n)

    def on_epoch_end(self, epoch: int, logs: dict[str, float]) -> None:
        """Show the scores."""
        self._bar.set_postfix({"epoch": epoch + 1} | logs, refresh=bool(self._show))

    def on_train_end(self, logs: dict[str, float] | None = None) -> None:
        """Close the bar."""
        self._bar.close()
