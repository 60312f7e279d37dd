"""Resuming a fit that was killed, and only that same fit."""

import json
import logging
import re
import zipfile
from pathlib import Path
from types import FunctionType
from typing import Any

import joblib
import numpy as np

from sleepapnea._files import PathLike, atomic_path
from sleepapnea.models.building import parts
from sleepapnea.models.callbacks import KeepBest
from sleepapnea.models.inputs import Store, epoch_blocks
from sleepapnea.networks.backend import keras

_LOG = logging.getLogger(__name__)

#: Parameters that may differ between a fit and its continuation.
_FREE = {"epochs", "patience", "threshold", "verbose", "callbacks", "checkpoint_dir"}


def checkpoint_path(folder: PathLike, parameters: dict[str, Any], store: Store, *data: Any) -> Path:
    """Name a file after a fit's parameters and data, so that no other fold or setting reads it."""
    settings = {name: _describe(value) for name, value in parameters.items() if name not in _FREE}
    samples = [joblib.hash(np.ascontiguousarray(block)) for block in epoch_blocks(store)]
    columns = [repr(np.asarray(part).tolist()) for part in data]
    return Path(folder, f"fit-{joblib.hash([json.dumps(settings), samples, columns])}.npz")


def _describe(value: Any) -> str:
    """Return text for a parameter that is the same in every process."""
    if isinstance(value, keras.Model):  # `Checkpoint` compares the layers and initial weights.
        return "model"
    if hasattr(value, "get_config"):
        value = type(value).__name__, value.get_config() | {"name": None}
    return re.sub(r" at 0x\w+", "", repr(value))


def _design(model: keras.Model) -> str:
    """Describe the settings of a model's layers that its initial weights do not show."""
    kinds = bool, int, float, FunctionType, keras.Regularizer, keras.constraints.Constraint
    words = []
    for layer in parts(model):
        public = sorted((k, v) for k, v in vars(layer).items() if not k.startswith("_"))
        words += [type(layer).__name__, str(layer.trainable)]
        words += [f"{k}={_describe(v)}" for k, v in public if isinstance(v, kinds)]
    return " ".join(words)


def saved_seed(path: Path) -> int | None:
    """Return the seed of the fit that left a checkpoint. It decided who was held out."""
    if not path.exists():
        return None
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            return json.loads(arrays["notes"].item())["seed"]
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise ValueError(f"The checkpoint {path} is damaged. Delete it to start again.") from error


class Checkpoint(keras.callbacks.Callback):
    """Writes the state of a fit after each training epoch, and deletes it when the fit is done.

    Keras's ``BackupAndRestore`` would lose the best weights and the history, and would hand one
    fold's weights to whichever fold starts next.
    """

    def __init__(self, path: Path, seed: int, model: keras.Model, best: KeepBest) -> None:
        super().__init__()
        self.set_model(model)
        self._path, self._best = path, best
        self._notes = {"seed": seed, "model": joblib.hash([model.get_weights(), _design(model)])}

    def _variables(self) -> list[keras.Variable]:
        """Return the weights, the state of dropout, and the state of the optimizer."""
        return [*self.model.variables, *self.model.optimizer.variables]

    def restore(self) -> None:
        """Put the model and the record of its training back as they were at the last checkpoint."""
        if not self._path.exists():
            return
        with np.load(self._path) as file:
            notes = json.loads(file["notes"].item())
            if notes.get("model") != self._notes["model"]:
                return
            if not self.model.optimizer.built:
                self.model.optimizer.build(self.model.trainable_variables)
            for i, variable in enumerate(self._variables()):
                variable.assign(file[f"variable{i}"])
            self._best.weights = [file[f"best{i}"] for i in range(len(self.model.weights))]
        self._best.history, self._best.n_epochs = notes["history"], notes["n_epochs"]
        _LOG.info("resuming after training epoch %d", self._best.n_epochs)

    def on_epoch_end(self, epoch: int, logs: dict[str, float] | None = None) -> None:
        """Replace the checkpoint."""
        notes = self._notes | {"history": self._best.history, "n_epochs": self._best.n_epochs}
        arrays = {f"variable{i}": variable.numpy() for i, variable in enumerate(self._variables())}
        arrays |= {f"best{i}": weight for i, weight in enumerate(self._best.weights)}
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(self._path) as scratch:
            np.savez(scratch, notes=json.dumps(notes), **arrays)

    def on_train_end(self, logs: dict[str, float] | None = None) -> None:
        """Delete the checkpoint."""
        self._path.unlink(missing_ok=True)
