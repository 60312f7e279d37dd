"""Choosing a night's airflow sensors and effort belts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from sleepapnea.data.channels import airflow_sensor
from sleepapnea.data.recording import Recording
from sleepapnea.features.airflow import CONFIRMED_DROP, find_falls
from sleepapnea.features.excursion import Breathing, measure_breathing
from sleepapnea.scoring.channel_roles import best

AIRFLOW_ROLES = ("airflow", "nasal_pressure", "thermal")
BELTS = ("thorax", "abdomen", "effort")

_WORKING = 0.1  # Usable share of the night below which a sensor is taken to be unplugged.
_WORN = 2 / 3  # Share of the time on CPAP for which another sensor must work to go before its flow.


@dataclass(frozen=True)
class BreathingSensors:
    """The chosen channels, by role: ``"airflow"``, or ``"nasal_pressure"`` and ``"thermal"``."""

    names: dict[str, str]
    breathing: dict[str, Breathing]
    #: Whether the names left it open which of two sensors is which.
    is_guess: bool
    #: The seconds in which a CPAP machine's flow shows breathing. None if there are hardly any.
    cpap: np.ndarray | None

    @property
    def airflow_names(self) -> list[str]:
        """The one or two channels of airflow."""
        return [self.names[role] for role in AIRFLOW_ROLES if role in self.names]

    @property
    def usable(self) -> np.ndarray:
        """Whether each second has airflow in any sensor."""
        return np.any([b.usable for r, b in self.breathing.items() if r in AIRFLOW_ROLES], axis=0)


def choose_sensors(recording: Recording, names: Mapping[str, list[str]]) -> BreathingSensors | None:
    """Return the best of the `candidates` for each breathing role, or None without airflow."""
    if not any(names[role] for role in AIRFLOW_ROLES):
        return None

    @cache
    def measure(name: str) -> Breathing:
        return measure_breathing(recording.signals[name], recording.duration)

    def pick(options: list[str], least: float = 0) -> str | None:
        found = best(options, measure, lambda breathing: breathing.usable)
        return found[0] if found and found[1].usable.mean() >= least else None

    def of_type(sensor: str | None) -> list[str]:
        return [name for name in names["airflow"] if airflow_sensor(name) == sensor]

    pressure, thermal = (
        names[role][0] if names[role] else pick(of_type(sensor), _WORKING)
        for role, sensor in [("nasal_pressure", "pressure"), ("thermal", "thermal")]
    )
    is_guess = not pressure and not thermal
    # Beside a sensor of a known type, a plain "Flow" is of the other type.
    pressure = pressure or pick([n for n in of_type(None) if n != thermal], _WORKING)
    thermal = thermal or pick([n for n in of_type(None) if n != pressure], _WORKING)
    if cpap := pick(of_type("cpap"), _WORKING):
        treated = measure(cpap).usable

        def if_worn(role: str, name: str | None) -> str | None:
            """In a split night, the sensors of the first part come off for the mask."""
            is_worn = name and (names[role] or measure(name).usable[treated].mean() >= _WORN)
            return name if is_worn else None

        pressure, thermal = if_worn("nasal_pressure", pressure), if_worn("thermal", thermal)
    chosen: dict[str, str | None]
    if pressure and thermal:
        if is_guess:  # Nasal pressure is the one that shows more falls.
            counts = {n: len(find_falls(measure(n), CONFIRMED_DROP)) for n in (thermal, pressure)}
            thermal, pressure = sorted(counts, key=counts.__getitem__)
        chosen = {"nasal_pressure": pressure, "thermal": thermal}
    else:
        chosen, is_guess = {"airflow": pressure or thermal or cpap or pick(names["airflow"])}, False
    chosen |= {role: pick(names[role]) for role in BELTS}
    used = {role: name for role, name in chosen.items() if name}
    breathing = {role: measure(name) for role, name in used.items()}
    return BreathingSensors(used, breathing, is_guess, treated if cpap else None)
