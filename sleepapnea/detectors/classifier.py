"""The network of the shipped detectors, as an estimator to train on your own nights."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from pathlib import Path
from typing import Any, Self

import joblib
import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from sleepapnea._decisions import decide
from sleepapnea._files import PathLike
from sleepapnea._params import check_choice, check_count, check_number
from sleepapnea.data.channels import channels_of_kind
from sleepapnea.data.index import EpochIndex
from sleepapnea.data.intervals import overlap
from sleepapnea.data.recording import Recording
from sleepapnea.detectors import network, traces
from sleepapnea.detectors.base import TraceClassifier, as_minutes
from sleepapnea.detectors.crops import CROP_MINUTES, Crops, TrainingNight, spread_labels
from sleepapnea.models import inputs
from sleepapnea.models.imbalance import weigh_classes


@dataclass(eq=False, repr=False)
class MinuteClassifier(TraceClassifier):
    """The network of the shipped detectors, to train on your own nights.

    It labels each minute from heartbeats or from SpO2, and sees about ten minutes on each side.
    It takes the ``X`` of ``make_epochs(nights, duration=60)``, with no transformer before it.
    Training needs Keras; prediction does not. To start from the shipped weights, see
    `sleepapnea.detectors.Detector.to_estimator`.

    Parameters
    ----------
    signal : {'heartbeat', 'oximetry'}, default='heartbeat'
        Beat times, detected from the ECG where a night has none; or SpO2 at any rate.
    n_networks : int, default=1
        Networks to train. Their logits are averaged.
    stems : tuple of {'strided', 'pooled'}, default=('strided', 'pooled')
        How the first layers shorten the trace. The networks take these in turn.
    width : int, default=48
        Channels in the widest layers.
    dilations : tuple of int, default=(1, 2, 4, 8, 16, 32)
        The reach of each residual block to either side, in steps of 10 s.
    dropout : float, default=0.1
        Share of a block's channels dropped in training.
    epochs : int, default=20
        Number of training epochs. All are run, since the learning rate falls to zero over them.
    batch_size : int, default=16
        Stretches of 24 minutes in a batch.
    learning_rate : float, default=0.003
        AdamW's largest step size.
    weight_decay : float, default=0.2
        AdamW's weight decay.
    augmentation : float, default=1.0
        Strength of the random changes of pace and gain, noise, dropouts and mixup. 0 is none.
    desaturation_weight : float, default=1.5
        With heartbeats, the weight of a second task: predicting desaturations, in the training
        nights that also have SpO2. Prediction never reads SpO2.
    database_shares : dict, default=None
        Databases label differently, so each ``recording.metadata["database"]`` trains an output of
        its own. This gives each one's share of the batches, and of the blend of outputs that is
        kept. By default, its share of the minutes.
    label_shifts : dict, default=None
        For each database, the seconds by which the signal that a label describes is later than the
        label's minute. Predictions use the blend of these shifts.
    class_weight : dict or 'balanced', default=None
        Weight of each label.
    threshold : float, default=0.5
        `predict` gives ``classes_[1]`` above this probability.
    init : list of dict, default=None
        Networks to start from, as in `networks_`, with their own stems. They survive
        `sklearn.base.clone`.
    checkpoint_dir : path, optional
        A folder that keeps each finished network. The same fit, started again after an
        interruption, trains only the missing ones. Set `random_state` too.
    verbose : bool or None, default=False
        Show a progress bar. None shows it only on a terminal.
    random_state : int or RandomState, default=None
        Seeds the weights, dropout and batches.

    Attributes
    ----------
    networks_ : list of dict
        Each network's arrays by name.
    classes_ : ndarray of shape (2,)
        The labels, in the order of the columns of `predict_proba`.
    shift_ : float
        The blend of `label_shifts`, in seconds.
    history_ : dict of list
        ``loss`` of each training epoch, averaged over the networks.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> *nights, new = sa.datasets.simulate_cohort(3, duration=1800, channels=["SpO2"])
    >>> X, y, groups = sa.make_epochs(nights, duration=60)
    >>> model = sa.MinuteClassifier("oximetry", width=8, dilations=(1,), epochs=2, random_state=0)
    >>> model.fit(X, y).predict_proba(new).shape
    (30, 2)
    """

    signal: str = "heartbeat"
    _: KW_ONLY
    n_networks: int = 1
    stems: Sequence[str] = network.STEMS
    width: int = 48
    dilations: Sequence[int] = (1, 2, 4, 8, 16, 32)
    dropout: float = 0.1
    epochs: int = 20
    batch_size: int = 16
    learning_rate: float = 0.003
    weight_decay: float = 0.2
    augmentation: float = 1.0
    desaturation_weight: float = 1.5
    database_shares: Mapping[str, float] | None = None
    label_shifts: Mapping[str, float] | None = None
    class_weight: dict[Any, float] | str | None = None
    threshold: float = 0.5
    init: Sequence[network.Weights] | None = None
    checkpoint_dir: PathLike | None = None
    verbose: bool | None = False
    random_state: int | np.random.RandomState | None = None

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Train the networks.

        Parameters
        ----------
        X : EpochIndex of shape (n_minutes,)
            Epochs of 60 s. The rest of their nights serves as unlabelled context.
        y : array-like of shape (n_minutes,)
            Labels of two classes.
        sample_weight : array-like of shape (n_minutes,), optional
            Weight of each minute.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_parameters()
        X = as_minutes(X)
        classes, labels = inputs.encode_labels(self, y)
        if len(classes) != 2:
            raise ValueError(
                f"MinuteClassifier takes two classes, but y has {classes.tolist()}. Use "
                "make_epochs(..., target='binary')."
            )
        weights = inputs.check_weights(sample_weight, X, labels, None)
        weights = weights * weigh_classes(self.class_weight, classes, labels, weights)[labels]
        X, labels, weights = X[weights > 0], labels[weights > 0], weights[weights > 0]
        databases, shares = self._databases(X)
        shifts = [(self.label_shifts or {}).get(name, 0) for name in databases]
        nights = []
        for night, rows in X.by_recording():
            head = databases.index(_database(night))
            onsets = X.onsets[rows] + shifts[head]
            nights.append(
                self._night(night, head, len(shares), onsets, labels[rows], weights[rows])
            )
        if not any(night.values[:, -1].any() for night in nights):
            raise ValueError(f"No night of X has any plausible {self.signal} signal. Check them.")

        crops = Crops(nights, self.signal, shares, self.augmentation)
        seeds = check_random_state(self.random_state).randint(2**31 - 1, size=self.n_networks)
        n_batches = -(-len(X) // (self.batch_size * CROP_MINUTES))
        fits = [self._train(crops, i, int(seed), n_batches) for i, seed in enumerate(seeds)]
        self.networks_ = [network.blend_heads(arrays, shares) for arrays, _ in fits]
        self.history_ = {"loss": np.mean([losses for _, losses in fits], axis=0).tolist()}
        self.classes_, self.shift_ = classes, float(shares @ shifts)
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return the label of each minute. `threshold` can be changed without fitting again.

        Parameters
        ----------
        X : EpochIndex, Recording or list of Recording
            As for `decision_function`.

        Returns
        -------
        ndarray of shape (n_minutes,)
            Labels from `classes_`.
        """
        return decide(self.predict_proba(X), self.classes_, self.threshold)

    def _check_parameters(self) -> None:
        check_choice("signal", self.signal, traces.RATES)
        for name in ("n_networks", "epochs", "batch_size"):
            check_count(name, getattr(self, name))
        if not self.stems or not set(self.stems) <= set(network.STEMS):
            raise ValueError(
                f"stems must be a tuple of some of {network.STEMS}, got {self.stems!r}."
            )
        check_count("width", self.width, 2)
        for dilation in self.dilations:
            check_count("Each of dilations", dilation)
        for name in ("learning_rate", "weight_decay", "augmentation", "desaturation_weight"):
            check_number(name, getattr(self, name), 0)
        check_number("dropout", self.dropout, 0, 1, closed="left")
        check_number("threshold", self.threshold, 0, 1)
        for start in self.init or []:
            shape = len(start["output.kernel"]), sum(key[:3] == "mix" for key in start) // 2
            if shape != (self.width, len(self.dilations)):
                raise ValueError(
                    f"init has width {shape[0]} and {shape[1]} dilations. Set width and dilations "
                    "to match it, or init=None to train afresh."
                )

    def _databases(self, X: EpochIndex) -> tuple[list[str], np.ndarray]:
        """Return the databases that `X` draws on, and the share of each."""
        each = np.array([_database(night) for night in X.recordings])[X.recording_ids]
        found, shares = np.unique(each, return_counts=True)
        names = found.tolist()
        if self.database_shares is not None:
            shares = np.array([self.database_shares.get(name, 0) for name in names])
            if not (shares > 0).all():
                raise ValueError(
                    f"database_shares needs a positive share for each of {names}, got "
                    f"{self.database_shares}."
                )
        return names, shares / shares.sum()

    def _night(
        self,
        night: Recording,
        head: int,
        n_heads: int,
        onsets: np.ndarray,
        y: np.ndarray,
        sample_weight: np.ndarray,
    ) -> TrainingNight:
        """Give a night's labels to its database's head, and its SpO2 to the spare output."""
        values = traces.read_trace(night, self.signal).values
        n_seconds = len(values) // traces.RATES[self.signal]
        targets, weights = np.zeros((2, n_seconds, n_heads + 1), np.float32)
        targets[:, head], weights[:, head] = spread_labels(onsets, y, sample_weight, n_seconds)
        spo2 = channels_of_kind("spo2", night.signals)[:1]
        if self.signal == "heartbeat" and self.desaturation_weight and spo2:
            falls = traces.desaturation(night.pick(spo2))
            start = np.arange(n_seconds)
            labelled = overlap(np.column_stack([onsets, onsets + 60]), start, start + 1) > 0
            targets[:, -1] = np.nan_to_num(falls)
            weights[:, -1] = self.desaturation_weight * (labelled & np.isfinite(falls))
        return TrainingNight(values, targets, weights, onsets + 30, head)

    def _train(
        self, crops: Crops, number: int, seed: int, n_batches: int
    ) -> tuple[dict[str, np.ndarray], list[float]]:
        from sleepapnea.detectors.training import Recipe, train_network

        starts: Sequence[str | network.Weights] = self.init or self.stems
        start = starts[number % len(starts)]
        settings = self.get_params() | {"n_batches": n_batches}
        recipe, checkpoint = Recipe(*(settings[field.name] for field in fields(Recipe))), None
        if self.checkpoint_dir is not None:
            key = joblib.hash((crops, start, recipe, seed))
            checkpoint = Path(self.checkpoint_dir, f"network-{key}.npz")
        return train_network(crops, start, recipe, seed, checkpoint, self.verbose)


def _database(night: Recording) -> str:
    return str(night.metadata.get("database", ""))
