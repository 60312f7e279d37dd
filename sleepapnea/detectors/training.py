"""Training one network through Keras's ``fit``. The one module here that always imports Keras."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sleepapnea._files import atomic_path
from sleepapnea.detectors import network
from sleepapnea.detectors.crops import Crops
from sleepapnea.detectors.traces import COLUMNS, RATES
from sleepapnea.models.building import build_seeded
from sleepapnea.models.callbacks import Progress
from sleepapnea.networks.backend import keras


@dataclass(frozen=True)
class Recipe:
    """A network's size and schedule. `MinuteClassifier` describes each."""

    width: int
    dilations: Sequence[int]
    dropout: float
    epochs: int
    #: In each training epoch.
    n_batches: int
    batch_size: int
    learning_rate: float
    weight_decay: float


def train_network(
    crops: Crops,
    start: str | network.Weights,
    recipe: Recipe,
    seed: int,
    checkpoint: Path | None = None,
    verbose: bool | None = False,
) -> tuple[dict[str, np.ndarray], list[float]]:
    """Return a network's arrays, and its loss in each training epoch.

    `start` is the stem of a new network, or the arrays of a trained one. The network has a head for
    each of the shares of `crops`, and spare outputs for the rest of their targets. The result is
    kept in the file `checkpoint`, and is read from there if that exists.
    """
    if checkpoint and checkpoint.is_file():
        with np.load(checkpoint) as file:
            arrays = dict(file)
        return arrays, arrays.pop("loss").tolist()

    model = _starting_model(crops, start, recipe, seed)
    model.compile(_optimizer(recipe), _loss)
    losses = model.fit(
        _Batches(crops, recipe.n_batches, recipe.batch_size, seed),
        epochs=recipe.epochs,
        shuffle=False,
        verbose=0,
        callbacks=[Progress(verbose), keras.callbacks.TerminateOnNaN()],
    ).history["loss"]
    if not np.isfinite(losses).all():
        raise ValueError("Training diverged. Lower learning_rate.")
    arrays = network.export_weights(model)
    if checkpoint:
        checkpoint.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(checkpoint) as scratch, scratch.open("wb") as stream:
            contents: dict[str, Any] = {"loss": losses, **arrays}
            np.savez(stream, **contents)
    return arrays, losses


def _starting_model(
    crops: Crops, start: str | network.Weights, recipe: Recipe, seed: int
) -> keras.Model:
    stem = start if isinstance(start, str) else network.stem_of(start)
    size = RATES[crops.signal], stem, recipe.width, recipe.dilations, recipe.dropout
    n_spare = crops.nights[0].targets.shape[1] - len(crops.shares)

    def build(_: tuple[int, ...], n_heads: int) -> keras.Model:
        return network.build_network(*size, n_heads, n_spare)

    model = build_seeded(build, (len(COLUMNS),), len(crops.shares), seed)
    if crops.count_offsets:  # Events are rare, and starting from even odds would waste steps.
        model.get_layer("spare").bias.assign(np.full(n_spare, -2.0))
    if not isinstance(start, str):
        network.import_weights(model, start)
    return model


class _Batches(keras.utils.PyDataset):
    """Each batch has a seed of its own, so it does not matter how far ahead Keras reads."""

    def __init__(self, crops: Crops, n_batches: int, size: int, seed: int) -> None:
        super().__init__()
        self._crops, self._n_batches, self._size, self._seed = crops, n_batches, size, seed
        self._epoch = 0

    def __len__(self) -> int:
        return self._n_batches

    def __getitem__(self, batch: int) -> tuple[np.ndarray, np.ndarray]:
        rng = np.random.default_rng([self._seed, self._epoch, batch])
        x, y, weights = self._crops.draw(self._size, rng)
        return x, np.stack([y, weights], axis=-1)  # Keras's sample weights cannot vary by output.

    def on_epoch_end(self) -> None:
        self._epoch += 1


def _loss(targets: Any, logits: Any) -> Any:
    """Return the weighted cross-entropy of each step, summed over the outputs."""
    losses = keras.ops.binary_crossentropy(targets[..., 0], logits, from_logits=True)
    return keras.ops.sum(targets[..., 1] * losses, axis=-1)


def _optimizer(recipe: Recipe) -> keras.Optimizer:
    """Return AdamW, with a warm-up and a cosine decay."""
    n_steps, learning_rate = recipe.epochs * recipe.n_batches, float(recipe.learning_rate)
    warm = int(0.08 * n_steps)
    schedule = keras.optimizers.schedules.CosineDecay(
        0.0 if warm else learning_rate,
        n_steps - warm,
        warmup_target=learning_rate if warm else None,
        warmup_steps=warm,
    )
    return keras.optimizers.AdamW(
        schedule, weight_decay=float(recipe.weight_decay), global_clipnorm=1.0
    )
