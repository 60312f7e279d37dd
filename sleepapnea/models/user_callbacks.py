"""The user's Keras callbacks, made to do within one fit what they would do in plain Keras."""

from copy import copy
from typing import TYPE_CHECKING, Any

from sleepapnea._files import PathLike
from sleepapnea.networks.backend import keras

if TYPE_CHECKING:
    from sleepapnea.models.base import KerasClassifier

#: Keras finds a score's direction from the compiled metrics, which these are not among.
_HIGHER_IS_BETTER = ("val_auc", "val_accuracy")


def _given(estimator: "KerasClassifier") -> list[keras.callbacks.Callback]:
    given: Any = estimator.callbacks or []
    callbacks = list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(each, keras.callbacks.Callback) for each in callbacks):
        raise TypeError(f"callbacks must be a list of Keras callbacks, got {given!r}.")
    return callbacks


def checkpoint_folder(estimator: "KerasClassifier") -> PathLike | None:
    """Return `checkpoint_dir`, or else the folder of a ``BackupAndRestore`` callback."""
    backups = [
        each for each in _given(estimator) if isinstance(each, keras.callbacks.BackupAndRestore)
    ]
    folders = [estimator.checkpoint_dir, *(each.backup_dir for each in backups)]
    return next((folder for folder in folders if folder is not None), None)


def copy_callbacks(estimator: "KerasClassifier") -> list[keras.callbacks.Callback]:
    """Return shallow copies for one fit, having checked that they can work in it."""
    copies = [
        copy(c) for c in _given(estimator) if not isinstance(c, keras.callbacks.BackupAndRestore)
    ]
    validates = estimator.early_stopping or estimator.validation_subjects is not None
    for each in copies:
        name, score = type(each).__name__, _watched(each)
        if score.startswith("val_") and not validates:
            raise ValueError(
                f"{name} watches {score}, but early_stopping=False holds nobody out. Give "
                "validation_subjects, or leave early_stopping=True: an EarlyStopping callback "
                "then decides when to stop."
            )
        if score in _HIGHER_IS_BETTER and each.mode == "auto":
            each.mode = "max"
        sets_rate = isinstance(
            each, keras.callbacks.ReduceLROnPlateau | keras.callbacks.LearningRateScheduler
        )
        if sets_rate and (estimator.schedule or callable(estimator.learning_rate)):
            raise ValueError(
                f"{name} cannot change a learning rate that follows a schedule. Set schedule=None, "
                "and give learning_rate as a number."
            )
    return copies


def _watched(callback: keras.callbacks.Callback) -> str:
    """Return the score that a stock callback acts on, or an empty string."""
    saves_best = isinstance(callback, keras.callbacks.ModelCheckpoint) and callback.save_best_only
    waits = isinstance(callback, keras.callbacks.EarlyStopping | keras.callbacks.ReduceLROnPlateau)
    return callback.monitor if saves_best or waits else ""


def resume_files(
    callbacks: list[keras.callbacks.Callback], history: dict[str, list[float]]
) -> None:
    """Keep a resumed fit from overwriting the log and the best model of its first part."""
    for each in callbacks:
        if isinstance(each, keras.callbacks.CSVLogger) and history:
            each.append = True
        if isinstance(each, keras.callbacks.ModelCheckpoint) and (
            past := history.get(_watched(each))
        ):
            highest = each.mode == "max" or (each.mode == "auto" and each.monitor == "accuracy")
            scores = past if each.best is None else [*past, each.best]
            each.best = max(scores) if highest else min(scores)


def stoppers(callbacks: list[keras.callbacks.Callback]) -> list[keras.callbacks.EarlyStopping]:
    """Return the callbacks that take the place of `patience`."""
    return [each for each in callbacks if isinstance(each, keras.callbacks.EarlyStopping)]


def restored_epoch(callbacks: list[keras.callbacks.Callback], default: int) -> int:
    """Return the training epoch whose weights a callback put back, if one did."""
    epochs = [each.best_epoch for each in stoppers(callbacks) if each.best_weights is not None]
    return epochs[-1] if epochs else default
