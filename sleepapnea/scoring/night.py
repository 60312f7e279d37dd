"""Scoring a night with whatever signals it has."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sleepapnea._params import check_choice
from sleepapnea.data.intervals import count_epochs
from sleepapnea.data.recording import Recording
from sleepapnea.detectors.pretrained import LABELS, Detector, load_pretrained
from sleepapnea.detectors.seconds import time_basis
from sleepapnea.scoring import counting, estimates, heart, notes, sources, tables
from sleepapnea.scoring.excerpts import typical_excerpts
from sleepapnea.scoring.matching import event_scores
from sleepapnea.scoring.measurements import Measurements, measure
from sleepapnea.scoring.result import NightScore
from sleepapnea.scoring.rules import HYPOPNEA_RULES
from sleepapnea.scoring.saturation import saturation_indices
from sleepapnea.scoring.severity_classes import severity
from sleepapnea.scoring.treatment import only_if_treated

#: What ``model`` can name, and the signal that each needs.
SOURCES = {
    "oximetry": "SpO2",
    "heartbeat": "ECG or beat times",
    "combined": "SpO2 together with ECG or beat times",
    "airflow": "airflow",
}


def score_night(
    recording: Recording,
    model: Any = None,
    *,
    channels: Mapping[str, str] | None = None,
    use_stages: bool = True,
    min_hours: float | None = None,
    hypopnea_rule: str = "recommended",
    apnea_classes: Sequence[Any] | None = None,
    labels: str = "aasm",
    clock_time: bool = False,
) -> NightScore:
    """Estimate a night's apnea-hypopnea index from whatever signals it has.

    Each source gives its own AHI. The result is that of the first of these: airflow with SpO2,
    SpO2 combined with heartbeats, SpO2, and heartbeats. A source is passed over if it has under
    two thirds of the usable time of another. Airflow alone misses hypopneas, and is taken
    only if it gives more. Scored apneas and hypopneas never enter the estimate. This is not a
    diagnosis.

    Parameters
    ----------
    recording : Recording
        A night with any of ECG, beat times, SpO2 and airflow, or with what `model` reads.
    model : str, Detector or fitted pipeline, optional
        Take the AHI from this alone. The names are ``"oximetry"``, ``"heartbeat"``, ``"combined"``
        and ``"airflow"``. A pipeline may have epochs of any length. Any object whose
        ``detect(recording)`` returns a `~sleepapnea.detectors.Detection` also works.
    channels : mapping of str to str, optional
        The channel to use as ``"ecg"``, ``"spo2"``, ``"nasal_pressure"``, ``"thermal"``,
        ``"thorax"``, ``"abdomen"`` or ``"effort"``. ``"airflow"`` names one sensor for both apneas
        and hypopneas. By default each is found by its name. Of several, the first by name that is
        usable for 90% of the night is taken, or else the most usable. Beat times go before any ECG
        that is not named here.
    use_stages : bool, default=True
        Count over sleep time if the night has stages. Otherwise, over recording time.
    min_hours : float, optional
        The least usable time for an AHI. By default half the night, but from 0.5 to 2 h.
    hypopnea_rule : {"recommended", "acceptable"}, default="recommended"
        See `~sleepapnea.scoring.detect_breathing_events`. It applies only to airflow.
    apnea_classes : list, optional
        The classes of a pipeline that mean apnea or hypopnea. By default they follow from the
        ``target`` that `make_epochs` was given.
    labels : {"aasm", "apnea-ecg", "hugcdn-oxi"}, default="aasm"
        Whose scoring the shipped detectors predict. See `load_pretrained`. A `model` that is
        already fitted keeps its own.
    clock_time : bool, default=False
        Show the time of day in the report, where the recording has a start. The date stays out.

    Returns
    -------
    NightScore
        With too little usable signal, its ``ahi`` is NaN, and its ``reason`` says why.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> night = sa.datasets.simulate_cohort(1, channels=["SpO2"], ahi=45)[0]
    >>> score = sa.score_night(night)
    >>> score.source, score.time_basis, len(score.minutes)
    ('combined', 'sleep', 60)
    >>> short = sa.score_night(night.crop(0, 600))
    >>> short.ahi, short.severity
    (nan, None)
    """
    if not isinstance(recording, Recording):
        raise TypeError(
            f"Expected a Recording, got {type(recording).__name__}. Read a file with "
            "read_recording first."
        )
    if count_epochs(recording.duration, 1) == 0:
        raise ValueError(f"Recording {recording.name!r} is empty, so there is nothing to score.")
    check_choice("hypopnea_rule", hypopnea_rule, HYPOPNEA_RULES)
    check_choice("labels", labels, LABELS)
    if isinstance(model, str) and model not in SOURCES:
        raise ValueError(f"Unknown model {model!r}. Choose from {list(SOURCES)}, or a pipeline.")
    is_loaded = not (model is None or isinstance(model, str))
    if is_loaded and labels not in ("aasm", getattr(model, "labels", None)):
        raise ValueError(
            f"labels={labels!r} cannot change a model that is already fitted. Leave it out, or "
            "give it to load_pretrained."
        )
    recording = recording if use_stages else recording.replace(stages=None)
    needed = estimates.needed_hours(recording, min_hours)
    others: list[estimates.Estimate] = []
    read: list[str] = []
    remarks: list[str] = []
    if model is None or isinstance(model, str | Detector):
        night = measure(recording, channels)
        others = sources.from_detectors(night, _detectors(night, model, labels, remarks), needed)
    else:
        own, read, said = sources.from_own_model(recording, model, apnea_classes, channels, needed)
        night, others, remarks = measure(recording, channels, prefer=read), [own], [*said]
    others = [only_if_treated(night, estimate) for estimate in others]
    airflow, in_airflow = [], None
    if night.sensors:
        estimate, in_airflow = sources.from_airflow(night, night.sensors, hypopnea_rule, needed)
        estimate = only_if_treated(night, estimate)
        airflow = [estimates.allow_for_missed_events(estimate, others)]
        remarks += notes.about_airflow(night, estimate, hypopnea_rule)
    used = [*night.channels.values(), heart.pulse_channel(recording), *read]
    found = airflow + others
    contenders = found if model is None else airflow if model == "airflow" else others
    result = estimates.choose_estimate(contenders)

    figures = result.figures if result else estimates.UNDEFINED
    reason = estimates.why_undefined(recording, contenders, needed) if np.isnan(figures.ahi) else ""
    remarks = [
        *notes.about_signals(night),
        *notes.about_result(result, found, hypopnea_rule),
        *remarks,
    ]
    start = recording.start if clock_time else None
    if clock_time and start is None:
        remarks.append("The recording has no start time, so times count from its beginning.")
    minutes, hypnogram = tables.minutes(night, result, found), tables.hypnogram(recording)
    return NightScore(
        name=str(recording.name),
        duration=recording.duration,
        ahi=figures.ahi,
        ahi_interval=(figures.low, figures.high),
        severity=severity(figures.ahi),
        severity_probabilities=dict(figures.severity_probabilities),
        reason=reason or None,
        source=result.source if result else None,
        hours=result.hours if result else 0.0,
        time_basis=time_basis(recording),
        on_cpap=night.on_cpap,
        minutes=minutes,
        estimates=estimates.as_table(found),
        events=tables.events(night, in_airflow, result),
        event_types=tables.event_types(result),
        oximetry=_oximetry(night, in_airflow),
        pulse=heart.pulse_indices(recording, minutes["heart_rate"].to_numpy()),
        hypnogram=hypnogram,
        sleep=tables.sleep_indices(hypnogram, result),
        scored_ahi=counting.scored_ahi(recording),
        event_scores=_agreement(night, in_airflow),
        channels=night.channels,
        unused_channels=[name for name in recording.channels if name not in used],
        start_time=start.time().isoformat("seconds") if start else None,
        notes=[note for note in [*remarks, *night.notes] if note not in reason],
        _excerpts=typical_excerpts(night, result),
    )


def _detectors(
    night: Measurements, model: str | Detector | None, labels: str, remarks: list[str]
) -> dict[str, Detector]:
    """Return the detectors to run. Raise if the night lacks a signal that `model` needs."""
    present = [name for name, role in sources.DETECTOR_ROLES.items() if role in night.channels]
    source = model.signal if isinstance(model, Detector) else model
    wanted = {None: present, "combined": list(sources.DETECTOR_ROLES), "airflow": []}
    names = wanted.get(source, [str(source)])
    if set(names) - set(present) or (source == "airflow" and not night.sensors):
        raise ValueError(
            f"Recording {night.recording.name!r} has no {SOURCES[str(source)]} for the {source} "
            f"model. Name one of its channels {night.recording.channels}, or choose another model."
        )
    labels = model.labels if isinstance(model, Detector) else labels
    if names and labels != "aasm":
        remarks.append(notes.about_labels(labels, names))
    if isinstance(model, Detector):
        return {model.signal: model}
    return {name: load_pretrained(name, labels=labels) for name in names}


def _oximetry(night: Measurements, in_airflow: pd.DataFrame | None) -> dict[str, Any] | None:
    if "spo2" not in night.channels:
        return None
    recording = night.recording
    events, searched = recording.events, counting.scored_seconds(recording)
    if events is None:
        events, searched = in_airflow, night.has_flow
    return saturation_indices(recording, night.spo2, night.desaturations, events, searched)


def _agreement(night: Measurements, found: pd.DataFrame | None) -> dict[str, float] | None:
    """Compare the events from airflow with the scored ones, where both could be found."""
    true, both = night.recording.events, counting.scored_seconds(night.recording) & night.has_flow
    if true is None or found is None or not both.any():
        return None
    return event_scores(true[counting.touches(true, both)], found[counting.touches(found, both)])
