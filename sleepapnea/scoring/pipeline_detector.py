"""A user's fitted pipeline, made to give a `Detection` as a shipped detector does."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sleepapnea._pipelines import paths
from sleepapnea.data.annotations import APNEA_KINDS
from sleepapnea.data.index import EpochIndex
from sleepapnea.data.intervals import TOLERANCE, count_epochs
from sleepapnea.data.recording import Recording
from sleepapnea.detectors.base import TraceClassifier
from sleepapnea.detectors.detection import Detection
from sleepapnea.preprocessing.base import Step
from sleepapnea.scoring.pipeline_inputs import InputSignal, find_input_signals, fitted_channels

_UNCALIBRATED = (
    "The pipeline's apnea minutes were turned into an AHI as a scorer's would be. The interval and "
    "the severity probabilities are those of the heartbeat detector, and not measured for it."
)
_LONG_EPOCHS = (
    "The model labels epochs of {:g} s, so one event marks several minutes, and the AHI is too "
    "high. Fit it on epochs of 60 s or less."
)
_UNKNOWN_TARGET = (
    "The model has the classes 0, 1 and 2, and does not say which target it learnt. Class 2 was "
    "taken as apnea, as in target='three_class'. For target='subtype', pass apnea_classes=[1, 2]."
)


class PipelineDetector:
    """A `NightDetector` made of a fitted classifier of epochs, to score one night."""

    def __init__(self, model: Any, apnea_classes: Sequence[Any] | None) -> None:
        if not hasattr(model, "predict") and not hasattr(model, "predict_proba"):
            raise TypeError(
                "model must be the name of a source, a Detector, or a fitted pipeline that ends "
                f"in a classifier, got {type(model).__name__}."
            )
        if not hasattr(model, "classes_"):
            raise ValueError("The model has no classes_. Fit it first, on the X of make_epochs.")
        self.model = model
        self.classes = np.asarray(model.classes_)
        self.notes = [_UNCALIBRATED]
        self.inputs: list[InputSignal] = []
        self.steps = [step for path in paths(model) for step in path]
        classes = self.classes.tolist()
        chosen = self._apnea_classes(classes) if apnea_classes is None else apnea_classes
        self.is_apnea = np.array([label in chosen for label in classes])
        if not 0 < self.is_apnea.sum() == len(set(chosen)) < len(classes):
            raise ValueError(
                f"Cannot tell which of the model's classes {classes} are apnea. Pass "
                "apnea_classes= with some of them, but not all."
            )

    def detect(self, recording: Recording) -> Detection:
        """Return the night's minutes, and note in `inputs` what the model read.

        A minute takes the highest probability of the epochs in it, and is apnea if any of them is.
        """
        recording = fitted_channels(self.model, recording)
        self.inputs = find_input_signals(self.model, recording)
        usable = np.all([each.usable for each in self.inputs], axis=0)
        if not usable.any():  # The model may well refuse such a night, and has nothing to add.
            return Detection.from_minutes(np.zeros(len(usable)), usable)
        duration = next(filter(None, map(_fitted_duration, self.steps)), None)
        X = recording if duration is None else EpochIndex.from_recordings(recording, duration)
        epochs = self._predict(X)
        duration = duration or _epoch_duration(recording.duration, len(epochs))
        if duration > 60 + TOLERANCE:
            warnings.warn(long_epochs := _LONG_EPOCHS.format(duration), stacklevel=4)
            self.notes.append(long_epochs)
        start = 60.0 * np.arange(count_epochs(recording.duration, 60))
        first = ((start + TOLERANCE) // duration).astype(int)
        last = ((start + 60 - TOLERANCE) // duration).astype(int)
        minutes = np.array(
            [epochs[a : b + 1].max(axis=0) for a, b in zip(first, last, strict=True)]
        )

        usable &= np.isfinite(minutes[:, 0])
        probability, is_apnea = np.nan_to_num(minutes).T
        return replace(Detection.from_minutes(is_apnea, usable), probability=probability)

    def _predict(self, X: Any) -> np.ndarray:
        """Return each epoch's probability of apnea, and the decision as 0 or 1, as two columns."""
        model, probability = self.model, None
        if hasattr(model, "predict_proba"):
            probability = np.asarray(model.predict_proba(X))[:, self.is_apnea].sum(axis=1)
        # The decision is the model's own, which honours a tuned threshold. But several kinds of
        # apnea can each lose to "normal" and still be likelier than it together.
        if probability is not None and (self.is_apnea.sum() > 1 or not hasattr(model, "predict")):
            # Unlike in `decide`, a tie is apnea. The AHIs of saved pipelines depend on it.
            decision = probability >= 0.5
        else:
            decision = np.isin(model.predict(X), self.classes[self.is_apnea])
        return np.column_stack([decision if probability is None else probability, decision]) * 1.0

    def _apnea_classes(self, classes: list[Any]) -> list[Any]:
        """Return the classes that are apnea or hypopnea in the targets of `make_epochs`."""
        if not set(classes) <= set(range(1 + len(APNEA_KINDS))):
            return [label for label in classes if label in APNEA_KINDS]
        targets = {step.target_ for step in self.steps if isinstance(step, Step)}
        if "three_class" in targets and max(classes) == 2:
            return [2]
        if classes == [0, 1, 2] and "subtype" not in targets:
            warnings.warn(_UNKNOWN_TARGET, stacklevel=5)
            self.notes.append(_UNKNOWN_TARGET)
            return [2]
        return [label for label in classes if label > 0]


def _fitted_duration(step: Any) -> float | None:
    if isinstance(step, TraceClassifier):
        return 60
    return step.duration_ if isinstance(step, Step) else None


def _epoch_duration(seconds: float, n_epochs: int) -> float:
    """Return the roundest length of an epoch that cuts `seconds` into `n_epochs`."""
    for unit in (60, 30, 10, 1, 0.1) if n_epochs else ():
        duration = count_epochs(seconds / n_epochs, unit) * unit
        if count_epochs(seconds, duration) == n_epochs:
            return duration
    raise ValueError(
        f"The model gave {n_epochs} predictions for {seconds:g} s, which is not one for each "
        "epoch. It must take a Recording, as a pipeline fitted on the X of make_epochs does."
    )
