"""One call of Keras's ``fit``, with what an estimator's parameters ask for."""

from math import prod
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from sleepapnea.models import user_callbacks
from sleepapnea.models.augmentation import check_augmentation
from sleepapnea.models.batches import Batches
from sleepapnea.models.building import count_outputs
from sleepapnea.models.callbacks import KeepBest, LateLogs, Progress, StopOnDivergence, Validation
from sleepapnea.models.checkpoints import Checkpoint
from sleepapnea.models.compiling import compiled, make_loss, make_optimizer
from sleepapnea.models.inputs import Examples
from sleepapnea.networks.backend import keras
from sleepapnea.networks.blocks import is_recurrent
from sleepapnea.networks.fast import fast_layers

if TYPE_CHECKING:
    from sleepapnea.models.base import KerasClassifier

#: Tracing a graph takes about as long as this many steps without one, unless they loop over time.
_STEPS_WORTH_A_GRAPH = 10
_SHORT_INPUT = 256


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
    estimator.callbacks_ = own = user_callbacks.copy_callbacks(estimator)
    patience = estimator.epochs if user_callbacks.stoppers(own) else estimator.patience
    best = KeepBest(estimator.monitor if stops_early else None, patience)
    saver = None if checkpoint is None else Checkpoint(checkpoint, seed, model, best)
    callbacks = [
        StopOnDivergence(),
        Validation(validation, targets, loss) if len(validation) else None,
        best,
        None if estimator.verbose is False else Progress(estimator.verbose),
        *own,
        LateLogs(best),
        saver,
    ]
    held_out = None
    if len(validation) and _scores_itself(model):
        held_out = Batches(validation, targets, estimator.batch_size, seed)

    accuracy = keras.metrics.BinaryAccuracy if n_outputs == 1 else keras.metrics.CategoricalAccuracy
    n_steps = estimator.epochs * -(-len(training) // estimator.batch_size)
    brief = n_steps <= _STEPS_WORTH_A_GRAPH and (
        prod(shape) <= _SHORT_INPUT or not is_recurrent(model)
    )
    settings = {
        "optimizer": make_optimizer(estimator, n_steps),
        "loss": loss,
        "metrics": [] if "mixup" in augmentation else [accuracy(name="accuracy")],
        "run_eagerly": brief and keras.backend.backend() == "tensorflow",
    }
    earlier = model.get_weights() if estimator.warm_start else None
    with compiled(model, **settings), fast_layers(model):
        if saver:
            saver.restore()
            user_callbacks.resume_files(own, best.history)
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
        except BaseException as error:
            if isinstance(error, KeyboardInterrupt) and best.weights:
                model.set_weights(best.weights)
                estimator.history_, estimator.best_epoch_ = best.history, best.best_epoch
            elif earlier is not None:  # The earlier fit shares this model, and stays in force.
                model.set_weights(earlier)
            raise
    estimator.history_ = best.history
    estimator.best_epoch_ = user_callbacks.restored_epoch(own, best.best_epoch)


def _scores_itself(model: keras.Model) -> bool:
    """Tell whether a model has its own way to compute a held-out loss."""
    methods = "test_step", "compute_loss"
    return any(getattr(type(model), name) is not getattr(keras.Model, name) for name in methods)
