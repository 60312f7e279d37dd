"""Getting an estimate from airflow, from the shipped detectors, or from a user's model."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import pandas as pd

from sleepapnea.data.channels import is_kind
from sleepapnea.data.recording import Recording
from sleepapnea.detectors.detection import Detection, combine
from sleepapnea.detectors.usable import why_too_slow
from sleepapnea.scoring.breathing_sensors import BreathingSensors
from sleepapnea.scoring.channel_roles import as_roles, candidates
from sleepapnea.scoring.counting import touches
from sleepapnea.scoring.estimates import (
    Estimate,
    airflow_estimate,
    detector_estimate,
    first_adequate,
)
from sleepapnea.scoring.measurements import Measurements
from sleepapnea.scoring.rules import apply_rules, flow_only_events

#: The role of the channel that each shipped detector reads.
DETECTOR_ROLES = {"oximetry": "spo2", "heartbeat": "ecg"}


@runtime_checkable
class NightDetector(Protocol):
    """All that scoring asks of a shipped detector, of a user's pipeline, or of any other model."""

    def detect(self, recording: Recording) -> Detection:
        """Return what it finds in each minute of a night."""


def from_airflow(
    night: Measurements, sensors: BreathingSensors, rule: str, needed: float
) -> tuple[Estimate, pd.DataFrame]:
    """Return the count of events in airflow, and all of those events.

    It is over the time that also has SpO2 or, if that is too little, all the time with airflow.
    """
    recording, has_spo2 = night.recording, night.spo2.usable
    events, unconfirmed = apply_rules(recording, sensors, night.desaturations, rule)
    flow = ", ".join(sensors.airflow_names)
    both = f"{flow} and {night.channels.get('spo2')}"
    full = airflow_estimate(both, recording, night.has_flow & has_spo2, events, needed)
    found = events
    if night.on_cpap:
        found = flow_only_events(recording, sensors)
        alone = airflow_estimate(flow, recording, night.has_flow, found, needed, rules="cpap")
    else:
        doubtful = unconfirmed[touches(unconfirmed, ~has_spo2)]
        alone = airflow_estimate(flow, recording, night.has_flow, found, needed, doubtful=doubtful)
    return (full, events) if first_adequate([full, alone]) is full else (alone, found)


def from_detectors(
    night: Measurements, detectors: Mapping[str, NightDetector], needed: float
) -> list[Estimate]:
    """Return the estimate of the detector for each of some signals in `DETECTOR_ROLES`.

    If both give an AHI, their combination comes first.
    """
    recording = night.for_detectors()
    detections = {name: detector.detect(recording) for name, detector in detectors.items()}
    estimates = [
        detector_estimate(night.channels[DETECTOR_ROLES[name]], found, recording, needed).refused(
            _refusal(night, name)
        )
        for name, found in detections.items()
    ]
    if sum(estimate.ahi >= 0 for estimate in estimates) == len(DETECTOR_ROLES):
        signal = " and ".join(estimate.signal for estimate in estimates)
        estimates.insert(0, detector_estimate(signal, combine(**detections), recording, needed))
    return estimates


def from_own_model(
    recording: Recording,
    model: Any,
    apnea_classes: Sequence[Any] | None,
    channels: Mapping[str, str] | None,
    needed: float,
) -> tuple[Estimate, list[str], list[str]]:
    """Return the estimate of a user's model, the channels that it read, and notes about it.

    It gets the recording as it is, so that it picks, filters and finds beats in its own way. Only
    the roles that `channels` names are settled for it.
    """
    from sleepapnea.scoring.pipeline_detector import PipelineDetector

    everything, options = recording.channels, candidates(recording, channels)
    chosen = {role: options[role][0] for role in channels or () if is_kind(role)}
    recording = as_roles(recording, chosen)
    if "ecg" in chosen:  # A named lead goes before beat times.
        recording = recording.replace(beats=None)
    if isinstance(model, NightDetector):
        estimate = detector_estimate("the recording", model.detect(recording), recording, needed)
        return estimate, everything, []
    pipeline = PipelineDetector(model, apnea_classes)
    detection = pipeline.detect(recording)
    names = list(dict.fromkeys(chosen.get(each.name, each.name) for each in pipeline.inputs))
    refusal = next((each.refusal for each in pipeline.inputs if each.refusal), None)
    estimate = detector_estimate(", ".join(names), detection, recording, needed)
    return estimate.refused(refusal), names, pipeline.notes


def _refusal(night: Measurements, signal: str) -> str | None:
    """Say why a detector's signal cannot give an AHI, however much of it there is."""
    if signal == "heartbeat":
        return night.beats.refusal if night.beats else None
    return why_too_slow(night.channels["spo2"], night.spo2) if night.spo2.is_too_slow else None
