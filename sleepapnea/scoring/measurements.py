"""Choosing a night's channels, and measuring beats, desaturations and breaths in them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sleepapnea.data.intervals import count_epochs
from sleepapnea.data.recording import Recording
from sleepapnea.detectors.rhythm import Heartbeats
from sleepapnea.features.desaturations import find_desaturations
from sleepapnea.preprocessing.spo2 import CleanSpO2
from sleepapnea.scoring.breathing_sensors import BreathingSensors, choose_sensors
from sleepapnea.scoring.channel_roles import as_roles, candidates
from sleepapnea.scoring.heart import choose_beats
from sleepapnea.scoring.saturation import choose_spo2


@dataclass(frozen=True)
class Measurements:
    """What a night's signals show before any detector or rule is applied."""

    recording: Recording
    #: The channel that was chosen for each role.
    channels: dict[str, str]
    beats: Heartbeats | None
    #: All NaN if the night has no SpO2.
    spo2: CleanSpO2
    desaturations: pd.DataFrame
    sensors: BreathingSensors | None
    #: About the choice of channels.
    notes: list[str]

    @property
    def on_cpap(self) -> bool:
        """Whether the night was recorded under treatment."""
        has_flow = self.sensors is not None and self.sensors.cpap is not None
        return bool(self.recording.metadata.get("cpap", has_flow))

    @property
    def treated(self) -> np.ndarray | None:
        """Whether each second is under CPAP. None unless a CPAP's flow tells."""
        return self.sensors.cpap if self.sensors and self.on_cpap else None

    @property
    def has_flow(self) -> np.ndarray:
        """Whether each second has usable airflow."""
        return self.sensors.usable if self.sensors else np.zeros(len(self.spo2.values), dtype=bool)

    def for_detectors(self) -> Recording:
        """Return the night with the chosen beats, and with no SpO2 but the chosen one."""
        spo2 = {role: name for role, name in self.channels.items() if role == "spo2"}
        night = as_roles(self.recording, spo2)
        return night.replace(beats=self.beats.times) if self.beats else night


def measure(
    recording: Recording, channels: Mapping[str, str] | None, prefer: Collection[str] = ()
) -> Measurements:
    """Choose a channel for each role, unless `channels` names one, and measure it.

    Channels in `prefer`, such as those that a user's pipeline read, are tried first.
    """
    names, chosen = candidates(recording, channels), {}
    names = {role: sorted(found, key=lambda n: n not in prefer) for role, found in names.items()}
    notes: list[str] = []
    if beats := choose_beats(recording, names["ecg"], "ecg" not in (channels or {}), notes):
        chosen["ecg"] = beats.name
    spo2 = CleanSpO2(np.full(count_epochs(recording.duration, 1), np.nan), 1)
    if found := choose_spo2(recording, names["spo2"]):
        chosen["spo2"], spo2 = found
    if sensors := choose_sensors(recording, names):
        chosen |= sensors.names
    for role, name in chosen.items():
        if others := [other for other in names[role] if other not in chosen.values()]:
            notes.append(f"Used {name}, in preference to {', '.join(others)}.")
    dips = find_desaturations(spo2.scorable)
    return Measurements(recording, chosen, beats, spo2, dips, sensors, notes)
