"""One call of Keras's ``fit``, with what an estimator's parameters ask for."""

from copy import copy
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sleepapnea._files import PathLike
from sleepapnea.models.augmentation import check_augmentation
from sleepapnea.models.batches import Batches
from sleepapnea.models.building import count_outputs
from sleepapnea.models.callbacks import KeepBest, Progress, StopOnDivergence, Validation
from sleepapnea.models.checkpoints import Checkpoint
from sleepapnea.models.compiling import compiled, make_loss, make_optimizer
from sleepapnea.models.inputs import Examples
from sleepapnea.networks.backend import keras
from sleepapnea.networks.fast import fast_layers

if TYPE_CHECKING:
    from sleepapnea.models.base import KerasClassifier

#: Tracing a graph takes about as long as this many steps without one, if the input is short.
_STEPS_WORTH_A_GRAPH = 10
_SHORT_INPUT = 256


def checkpoint_folder(estimator: "KerasClassifier") -> PathLike | None:
    """Return `checkpoint_dir`, or else the folder of a ``BackupAndRestore`` callback."""
    folders = [estimator.checkpoint_dir]
    folders += [each.backup_dir for each in _callbacks(estimator) if _is_backup(each)]
    return next((folder for folder in folders if folder is not None), None)


def _callbacks(estimator: "KerasClassifier") -> list[keras.callbacks.Callback]:
    given: Any = estimator.callbacks or []
    callbacks = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(each, keras.callbacks.Callback) for each in callbacks):
        raise TypeError(f"callbacks must be a list of Keras callbacks, got {given!r}.")
    return callbacks


def _is_backup(callback: keras.callbacks.Callback) -> bool:
    return isinstance(callback, keras.callbacks.BackupAndRestore)


def train(
    estimator: "KerasClassifier",
    training: Examples,
    validation: Examples,
    seed: int,
    checkpoint: Path | None,
) -> None:
    """Train ``estimator.model_`` in place, and set `history_`, `best_epoch_` and `callbacks_`.

    After Ctrl-C they are set too, if a training epoch was completed, and the interrupt goes on.
    """
    model, shape, n_classes = estimator.model_, estimator.input_shape_, len(estimator.classes_)
    n_outputs = count_outputs(model, shape, n_classes)
    targets = np.eye(n_classes, dtype=np.float32)[:, -n_outputs:]
    loss = make_loss(estimator, n_outputs)
    augmentation = check_augmentation(estimator.augmentation, shape)

    stops_early = estimator.early_stopping and len(validation) > 0
    best = KeepBest(estimator.monitor if stops_early else None, estimator.patience)
    estimator.callbacks_ = [copy(each) for each in _callbacks(estimator) if not _is_backup(each)]
    saver = None if checkpoint is None else Checkpoint(checkpoint, seed, model, best)
    callbacks = [
        StopOnDivergence(),
        Validation(validation, targets, loss) if len(validation) else None,
        best,
        saver,
        None if estimator.verbose is False else Progress(estimator.verbose),
        *estimator.callbacks_,
    ]
    held_out = None
    if len(validation) and _scores_itself(model):
        held_out = Batches(validation, targets, estimator.batch_size, seed)

    accuracy = keras.metrics.BinaryAccuracy if n_outputs == 1 else keras.metrics.CategoricalAccuracy
    n_steps = estimator.epochs * -(-len(training) // estimator.batch_size)
    brief = n_steps <= _STEPS_WORTH_A_GRAPH and prod(shape) <= _SHORT_INPUT
    settings = {
        "optimizer": make_optimizer(estimator, n_steps),
        "loss": loss,
        "metrics": [] if "mixup" in augmentation else [accuracy(name="accuracy")],
        "run_eagerly": brief and keras.backend.backend() == "tensorflow",
    }
    with compiled(model, **settings), fast_layers(model):
        if saver:
            saver.restore()
        epochs = range(best.n_epochs, 0 if best.out_of_patience else estimator.epochs)
        # One stream serves all training epochs, since starting one takes as long as many steps.
        stream = range(epochs.start, max(epochs.stop, epochs.start) + 1)
        batches = Batches(training, targets, estimator.batch_size, seed, stream, augmentation)
        try:
            model.fit(
                batches.for_backend(),
                steps_per_epoch=batches.steps_per_epoch,
                validation_data=None if held_out is None else held_out.for_backend(),
                initial_epoch=epochs.start,
                epochs=epochs.stop,
                callbacks=[each for each in callbacks if each is not None],
                shuffle=False,
                verbose=0,
            )
        except KeyboardInterrupt:
            if best.weights:
                model.set_weights(best.weights)
                estimator.history_, estimator.best_epoch_ = best.history, best.best_epoch
            raise
    estimator.history_, estimator.best_epoch_ = best.history, best.best_epoch


def _scores_itself(model: keras.Model) -> bool:
    """Tell whether a model has its own way to compute a held-out loss."""
    methods = "test_step", "compute_loss"
    return any(getattr(type(model), name) is not getattr(keras.Model, name) for name in methods)
