"""A user's fitted pipeline, made to work as a shipped detector does."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline

from sleepapnea.data.annotations import APNEA_KINDS
from sleepapnea.data.artefacts import spoiled_epochs
from sleepapnea.data.channels import channel_kind, find_channel, same_channel
from sleepapnea.data.index import EpochIndex
from sleepapnea.data.intervals import TOLERANCE, count_epochs
from sleepapnea.data.recording import Recording
from sleepapnea.features.hrv import HRVFeatures
from sleepapnea.models.minute import MinuteClassifier
from sleepapnea.preprocessing.base import Step, select_channels
from sleepapnea.preprocessing.picking import PickChannels
from sleepapnea.preprocessing.spo2 import clean_spo2
from sleepapnea.scoring.estimates import MIN_SIGNAL
from sleepapnea.scoring.excursion import measure_breathing
from sleepapnea.scoring.heart import GIVEN_BEATS, has_beats
from sleepapnea.scoring.hours import by_minute

#: Clinical AHI over the share of apnea minutes, and the half-width of a 95% interval on the scale
#: of its square root. Both are fitted to the scorers' own minutes in the 35 learning records of
#: Apnea-ECG and the 25 of UCDDB.
AHI_PER_SHARE, ROOT_MARGIN = 72.5, 1.36


class StandIn:
    """Gives a fitted classifier of epochs the methods of a shipped detector."""

    def __init__(self, model: Any, apnea_classes: Sequence[Any] | None) -> None:
        if not hasattr(model, "predict") and not hasattr(model, "predict_proba"):
            raise TypeError(
                "model must be 'heartbeat', 'oximetry', 'airflow' or a fitted pipeline that ends "
                f"in a classifier, got {type(model).__name__}."
            )
        if not hasattr(model, "classes_"):
            raise ValueError("The model has no classes_. Fit it first, on rows from make_epochs.")
        self.model = model
        self.classes = np.asarray(model.classes_)
        self.is_apnea = _apnea_columns(self.classes.tolist(), apnea_classes)
        self.steps = list(_first_steps(model))

    def inputs(self, recording: Recording) -> list[str]:
        """Return the channels that the model reads; all that there is, if it does not say."""
        names, used, where = recording.channels, [], f"Recording {recording.name!r}"
        for step in self.steps:
            signal = step.signal if isinstance(step, MinuteClassifier) else None
            if isinstance(step, HRVFeatures) or signal == "heartbeat":
                used.append(GIVEN_BEATS)
            elif signal == "oximetry":
                used.append(find_channel("spo2", names, where))
            elif isinstance(step, PickChannels):
                used += [names[i] for i in select_channels(step.channels, names, where)]
            elif isinstance(step, Step):
                for fitted in step.channels_:
                    alike = [name for name in names if same_channel(fitted, name)]
                    used += [fitted] if fitted in names else alike
        return list(dict.fromkeys(used)) or names or [GIVEN_BEATS]

    def predict_proba(self, recording: Recording) -> np.ndarray:
        """Return (minutes, 2). A minute takes the highest probability of the epochs in it."""
        night = recording
        if any(_needs_its_channels(step) for step in self.steps):
            night = recording.pick([n for n in self.inputs(recording) if n in recording.signals])
        duration = next(filter(None, map(_fitted_duration, self.steps)), None)
        X = night if duration is None else EpochIndex.from_recordings(night, duration)
        if hasattr(self.model, "predict_proba"):
            rows = np.asarray(self.model.predict_proba(X))[:, self.is_apnea].sum(axis=1)
        else:
            rows = np.isin(self.model.predict(X), self.classes[self.is_apnea]).astype(float)

        duration = duration or _epoch_duration(recording.duration, len(rows))
        start = 60.0 * np.arange(count_epochs(recording.duration, 60))
        first = ((start + TOLERANCE) // duration).astype(int)
        last = ((start + 60 - TOLERANCE) // duration).astype(int)
        apnea = np.array([rows[a : b + 1].max() for a, b in zip(first, last, strict=True)])
        return np.column_stack([1 - apnea, apnea])

    def usable(self, recording: Recording) -> np.ndarray:
        """Tell which minutes are sound in every input."""
        return np.all([_sound(recording, name) for name in self.inputs(recording)], axis=0)

    def estimate_ahi(self, probability: np.ndarray, usable: np.ndarray) -> tuple[float, ...]:
        """Return the AHI and its interval, as if the model's minutes were a scorer's."""
        ahi = AHI_PER_SHARE * np.mean(probability[usable] >= 0.5)
        return ahi, max(0, np.sqrt(ahi) - ROOT_MARGIN) ** 2, (np.sqrt(ahi) + ROOT_MARGIN) ** 2


def _first_steps(model: Any) -> Iterator[Any]:
    """Yield the fitted steps that receive the recording, through any wrappers around them."""
    if isinstance(model, Pipeline):
        inner = [step for _, step in model.steps if step not in (None, "passthrough")][:1]
    elif isinstance(model, FeatureUnion):
        inner = [step for _, step in model.transformer_list if step != "drop"]
    elif isinstance(model, FrozenEstimator):
        inner = [model.estimator]
    elif hasattr(model, "calibrated_classifiers_"):
        inner = [model.calibrated_classifiers_[0].estimator]
    elif hasattr(model, "named_estimators_"):
        inner = model.estimators_
    else:
        inner = [
            vars(model)[key] for key in ("best_estimator_", "estimator_") if key in vars(model)
        ]
    for step in inner:
        yield from _first_steps(step)
    if not inner:
        yield model


def _fitted_duration(step: Any) -> float | None:
    return 60 if isinstance(step, MinuteClassifier) else getattr(step, "duration_", None)


def _needs_its_channels(step: Any) -> bool:
    """Tell whether a step refuses a recording that has more channels than it was fitted on."""
    return isinstance(step, Step) and not isinstance(step, HRVFeatures | PickChannels)


def _apnea_columns(classes: list[Any], chosen: Sequence[Any] | None) -> np.ndarray:
    """Tell which classes are apnea or hypopnea: by default, as in the targets of `make_epochs`."""
    if chosen is None:
        if set(classes) <= set(range(6)):
            chosen = [2] if max(classes) == 2 else [label for label in classes if label > 0]
        else:
            chosen = [label for label in classes if label in APNEA_KINDS]
    columns = np.array([label in chosen for label in classes])
    if not 0 < columns.sum() == len(set(chosen)) < len(classes):
        raise ValueError(
            f"Cannot tell which of the model's classes {classes} are apnea. Pass apnea_classes= "
            "with some of them, but not all."
        )
    return columns


def _epoch_duration(seconds: float, n_rows: int) -> float:
    """Return the roundest length of an epoch that cuts `seconds` into `n_rows`."""
    for unit in (60, 30, 10, 1, 0.1) if n_rows else ():
        duration = count_epochs(seconds / n_rows, unit) * unit
        if count_epochs(seconds, duration) == n_rows:
            return duration
    raise ValueError(
        f"The model gave {n_rows} rows for {seconds:g} s, which is not a row for each epoch. It "
        "must take a Recording, as a pipeline fitted on rows from make_epochs does."
    )


def _sound(recording: Recording, name: str) -> np.ndarray:
    """Tell in which minutes one input has a signal."""
    if name not in recording.signals:
        beats = np.empty(0) if recording.beats is None else recording.beats
        return has_beats(beats, recording.duration)
    signal, kind = recording.signals[name], channel_kind(name)
    if kind == "spo2":
        return by_minute(clean_spo2(signal, recording.duration).usable) >= MIN_SIGNAL
    if kind in ("airflow", "thorax", "abdomen", "effort"):
        return by_minute(measure_breathing(signal, recording.duration).usable) >= MIN_SIGNAL
    start = 60.0 * np.arange(count_epochs(recording.duration, 60))
    alone = Recording(recording.name, {name: signal}, duration=recording.duration)
    return ~spoiled_epochs(alone, start, np.minimum(start + 60, recording.duration))
