"""The detectors that ship with the library. They run without Keras."""

import os
import warnings
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn.utils.validation import check_is_fitted

from sleepapnea._decisions import decide
from sleepapnea._files import PathLike
from sleepapnea._params import check_choice, check_number
from sleepapnea.data.recording import Recording
from sleepapnea.detectors import events, network, traces
from sleepapnea.detectors.base import TraceClassifier, as_minutes
from sleepapnea.detectors.detection import Detection, error_source
from sleepapnea.detectors.seconds import basis_minutes
from sleepapnea.detectors.uncertainty import estimate_ahi
from sleepapnea.detectors.usable import Reading, read_signal, usable_signal

if TYPE_CHECKING:
    from sleepapnea.detectors.classifier import MinuteClassifier

#: Whose scoring a detector can predict. Each detector has all of them.
LABELS = ("aasm", "apnea-ecg", "hugcdn-oxi")

WEIGHTS = Path(__file__).with_name("weights")

#: A minute's probability within this of 0 or 1 is certain to `Detector.estimate_ahi`. Otherwise
#: the slight doubts of a healthy night would add up to a mild AHI.
_DOUBT = 0.1


def load_pretrained(
    name: str, labels: str = "aasm", *, weights: PathLike | None = None
) -> "Detector":
    """Load a detector that ships with the library.

    The :doc:`model cards </model_cards>` say how well each does, and where it fails.

    Parameters
    ----------
    name : {'heartbeat', 'oximetry'}
        The first reads beat times, or finds them in an ECG. The second reads SpO2 at any rate.
    labels : {'aasm', 'apnea-ecg', 'hugcdn-oxi'}, default='aasm'
        Whose scoring to predict. The default counts apneas and hypopneas as the AASM does, and is
        the one for your own nights. The others follow the minute labels of those two databases.
    weights : path, optional
        A file from ``examples/training/train_detector.py``, in place of the shipped one.

    Returns
    -------
    Detector
        A fitted classifier.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> night = sa.datasets.simulate_cohort(1, duration=3600, channels=["SpO2"])[0]
    >>> sa.load_pretrained("oximetry").predict_proba(night).shape
    (60, 2)
    """
    return Detector(name, labels, weights=None if weights is None else os.fspath(weights)).fit()


class Detector(TraceClassifier):
    """A trained detector of apneas and hypopneas. Get one from `load_pretrained`.

    It is a scikit-learn classifier of minutes, whose `fit` only loads the weights.
    Cross-validation therefore measures it as it ships. To fine-tune it, see `to_estimator`.

    Parameters
    ----------
    name : {'heartbeat', 'oximetry'}, default='heartbeat'
        What it reads.
    labels : {'aasm', 'apnea-ecg', 'hugcdn-oxi'}, default='aasm'
        Whose scoring it predicts.
    weights : path, optional
        A file to load in place of the shipped one.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        0, and 1 for a minute with an apnea or a hypopnea.
    networks_ : list of dict
        Each network's arrays by name.
    shift_ : float
        Seconds by which the signal that a label describes is later than the label's minute.
    event_coef_ : ndarray of shape (3,)
        An event's logit is the first, plus the second times its own evidence, plus the third times
        the logit of the minute around it.
    ahi_per_share_ : float
        What `estimate_ahi` gives for a night whose every minute is apnea.
    trained_on_ : list of str
        The ``metadata["database"]`` of the training nights. A score on these is too high.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> spo2 = np.interp(np.arange(600) % 300, [100, 120, 130], [96, 90, 96])
    >>> night = sa.Recording("night", {"SpO2": sa.Signal(spo2, sfreq=1)})
    >>> sa.load_pretrained("oximetry").predict_events(night)
       onset  duration   kind  probability
    0   82.0      29.0  apnea          1.0
    1  382.0      29.0  apnea          1.0
    """

    dilations = (1, 2, 4, 8, 16, 32)

    def __init__(
        self, name: str = "heartbeat", labels: str = "aasm", *, weights: PathLike | None = None
    ) -> None:
        self.name = name
        self.labels = labels
        self.weights = weights

    @property
    def signal(self) -> str:  # type: ignore[override]
        """What it reads: the same as `name`."""
        return self.name

    def fit(self, X: Any = None, y: ArrayLike | None = None) -> Self:
        """Load the weights. Nothing is learnt from `X` and `y`.

        Parameters
        ----------
        X : EpochIndex of shape (n_minutes,), optional
            Only checked: epochs must last 60 s.
        y : array-like of shape (n_minutes,), optional
            Only checked: labels must be 0 or 1.

        Returns
        -------
        self
            The fitted detector.
        """
        check_choice("name", self.name, traces.RATES)
        check_choice("labels", self.labels, LABELS)
        if X is not None:
            as_minutes(X)
        if y is not None and not set(found := np.unique(y).tolist()) <= {0, 1}:
            raise ValueError(
                f"A shipped detector predicts 0 or 1, but y has {found}. Use "
                "make_epochs(..., target='binary')."
            )
        path = Path(self.weights or WEIGHTS / f"{self.name}.npz")
        try:
            with path.open("rb") as file, np.load(file) as arrays:
                self._take(arrays)
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise ValueError(
                f"{path} is damaged, or does not hold a {self.name} detector ({error}). Reinstall "
                "sleepapnea, or train the detector again with this version."
            ) from error
        return self

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A fitted detector then loads the weights that they name.

        Parameters
        ----------
        **params
            Any of ``name``, ``labels`` and ``weights``.

        Returns
        -------
        self
            The detector.
        """
        super().set_params(**params)
        return self.fit() if params and hasattr(self, "networks_") else self

    def predict(self, X: Any) -> np.ndarray:
        """Return 1 for each minute whose probability of apnea is above 0.5, and otherwise 0.

        Parameters
        ----------
        X : Recording, list of Recording or EpochIndex
            As for `decision_function`.

        Returns
        -------
        ndarray of shape (n_minutes,)
            Integers.
        """
        return decide(self.predict_proba(X), self.classes_)

    def predict_events(
        self, recording: Recording, *, min_probability: float = events.LIKELY
    ) -> pd.DataFrame:
        """Find and time a night's apneas and hypopneas.

        Events are sought only in usable minutes. If the night has sleep stages, those that lie
        wholly in wake are left out, as a scorer would.

        From SpO2, an event is a desaturation of 3 points, moved 18 s earlier. With the default
        labels each counts as one event, so its probability is 1 and the AHI is the ODI. If the
        readings are over 4 s apart, desaturations of 2 points count in part.

        Parameters
        ----------
        recording : Recording
            A night.
        min_probability : float, default=0.3
            Less likely events are left out. The AHI counts each event by its probability, so it
            is not the number of listed events per hour. With 0 and no stages, it is the sum of
            the probabilities per usable hour.

        Returns
        -------
        DataFrame
            ``onset`` and ``duration`` in seconds, ``kind`` and ``probability``. The kind is always
            ``"apnea"``: these signals tell neither hypopneas nor central events apart. Durations
            are rough, and from heartbeats they are not measured.

        Warns
        -----
        UserWarning
            If the signal cannot be scored, or under half of its minutes can. Few events then do not
            mean a healthy night.
        """
        check_number("min_probability", min_probability, 0, 1)
        _, reading, found = self._find(recording)
        if reading.refusal or reading.usable.mean() < 0.5:
            warnings.warn(
                f"Recording {recording.name!r}: events were sought in only {reading.usable.sum()} "
                f"of its {len(reading.usable)} minutes, so few events do not rule out apnea. "
                f"{reading.refusal or 'The rest are unusable. Check the signal.'}",
                stacklevel=2,
            )
        return events.listed(found, recording.stages, min_probability)

    def detect(self, recording: Recording) -> Detection:
        """Return a night's minutes, events and AHI together, reading its signal once.

        Parameters
        ----------
        recording : Recording
            A night.

        Returns
        -------
        Detection
            Its `~Detection.estimate` gives the AHI.
        """
        probability, reading, found = self._find(recording)
        return Detection(
            self.name,
            probability,
            reading.usable,
            events.expected_counts(found, len(probability)),
            events.listed(found, recording.stages),
            self.labels,
            asleep=basis_minutes(recording),
            refusal=reading.refusal,
        )

    def usable(self, recording: Recording) -> np.ndarray:
        """Tell which minutes have a plausible signal for 70% of their time.

        Noise does not count. Nor do atrial fibrillation, a fixed heart rate, SpO2 readings more
        than 20 s apart, or SpO2 that does not change for two hours.

        Parameters
        ----------
        recording : Recording
            A night.

        Returns
        -------
        ndarray of shape (n_minutes,)
            Booleans.
        """
        return usable_signal(recording, self.name)

    def estimate_ahi(self, probability: ArrayLike, usable: ArrayLike) -> tuple[float, float, float]:
        """Estimate the AHI from the share of apnea minutes alone.

        A share cannot tell one event in a minute from two. If you have the recording, prefer
        ``detect(recording).estimate()``, which counts events.

        Parameters
        ----------
        probability : array-like of shape (n_minutes,)
            The second column of `predict_proba`.
        usable : array-like of shape (n_minutes,)
            Which minutes count.

        Returns
        -------
        ahi, low, high : float
            Events per hour, and a 95% interval. All are NaN if no minute counts.
        """
        check_is_fitted(self)
        probability, usable = np.asarray(probability, float), np.asarray(usable, bool)
        if probability.ndim != 1 or probability.shape != usable.shape:
            raise ValueError(
                "probability and usable must both have one value for each minute, got shapes "
                f"{probability.shape} and {usable.shape}. Pass predict_proba(night)[:, 1]."
            )
        counted = probability[usable]
        if not ((counted >= 0) & (counted <= 1)).all():
            raise ValueError("probability must be from 0 to 1 in every usable minute.")
        ahi = self.ahi_per_share_ * apnea_share(counted) if len(counted) else np.nan
        return estimate_ahi(ahi, len(counted) / 60, error_source(self.name, self.labels))[:3]

    def to_estimator(self, **params: Any) -> "MinuteClassifier":
        """Return an unfitted estimator that starts from these weights, to fine-tune them.

        It learns the probability of each minute from your labels. It does not time events.

        Parameters
        ----------
        **params
            Parameters of `~sleepapnea.MinuteClassifier`. By default every network is tuned, for
            10 training epochs at a learning rate of 0.0005.

        Returns
        -------
        MinuteClassifier
            Each `fit`, and each clone, starts from these weights.
        """
        from sleepapnea.detectors.classifier import MinuteClassifier

        check_is_fitted(self)
        return MinuteClassifier(
            self.name,
            n_networks=len(self.networks_),
            width=len(self.networks_[0]["output.kernel"]),
            dilations=self.dilations,
            epochs=10,
            learning_rate=0.0005,
            label_shifts={self.labels: self.shift_} if self.shift_ else None,
            init=[dict(weights) for weights in self.networks_],
        ).set_params(**params)

    def _take(self, arrays: Any) -> None:
        """Set the fitted attributes from the arrays of a file, for this detector's labels."""
        if str(arrays["signal"]) != self.name:
            raise ValueError(f"it reads {arrays['signal']}")
        column = arrays["labels"].tolist().index(self.labels)
        networks: dict[str, dict[str, np.ndarray]] = {}
        for key in arrays:
            if "/" in key:
                member, name = key.split("/")
                networks.setdefault(member, {})[name] = arrays[key].astype(np.float32)
        for weights in networks.values():
            for part in network.PARTS:
                weights[f"output.{part}"] = weights[f"output.{part}"][..., [column]]
        self.networks_, self.classes_ = list(networks.values()), np.array([0, 1])
        self.shift_ = float(arrays["shift"][column])
        self.event_coef_ = arrays["event_coef"][column]
        self.ahi_per_share_ = float(arrays["ahi_per_share"][column])
        self.trained_on_ = arrays["trained_on"].tolist()

    def _find(self, recording: Recording) -> tuple[np.ndarray, Reading, pd.DataFrame]:
        """Return each minute's probability, the signal as read, and every candidate event."""
        check_is_fitted(self)
        if not isinstance(recording, Recording):
            raise TypeError(
                f"Events are found in one Recording at a time, got {type(recording).__name__}."
            )
        reading = read_signal(recording, self.name)
        layers = ["output", "events"] if self.name == "heartbeat" else ["output"]
        steps, *end_logits = self._run(traces.network_input(reading.values), layers)
        found = events.weigh(events.candidates(reading, *end_logits), steps, self.event_coef_)
        found = found[found["onset"] + found["duration"] <= recording.duration]
        onsets = 60.0 * np.arange(len(reading.usable))
        return expit(self._minutes(steps, onsets)), reading, found


def apnea_share(probability: np.ndarray) -> float:
    """Return the share of apnea minutes among those with these probabilities."""
    return float(np.clip((probability - _DOUBT) / (1 - 2 * _DOUBT), 0, 1).mean())
