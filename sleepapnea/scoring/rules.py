"""Apneas and hypopneas by the AASM's rules for adults."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sleepapnea._params import check_choice
from sleepapnea.data.annotations import event_table
from sleepapnea.data.channels import ChannelError
from sleepapnea.data.intervals import spans
from sleepapnea.data.recording import Recording
from sleepapnea.detectors.seconds import basis_seconds
from sleepapnea.features.airflow import BREATH, CONFIRMED_DROP, FLOW_ONLY_DROP, Fall, find_falls
from sleepapnea.features.desaturations import find_desaturations
from sleepapnea.features.excursion import RATE, Breathing
from sleepapnea.preprocessing.spo2 import ROUNDING
from sleepapnea.scoring.breathing_sensors import BELTS, BreathingSensors, choose_sensors
from sleepapnea.scoring.channel_roles import candidates
from sleepapnea.scoring.counting import touches
from sleepapnea.scoring.saturation import choose_spo2

#: The fall in SpO2 that makes a hypopnea, and whether an arousal does too.
HYPOPNEA_RULES = {"recommended": (3, True), "acceptable": (4, False)}

_DESATURATION_LAG = 30  # Seconds after an event's end by which SpO2 has begun to fall.
_AROUSAL_LAG = 5
_EARLY = 5  # Seconds by which either may seem to come before its event.


def detect_breathing_events(
    recording: Recording,
    *,
    channels: Mapping[str, str] | None = None,
    hypopnea_rule: str = "recommended",
) -> pd.DataFrame:
    """Score apneas and hypopneas from airflow and effort, by the AASM's rules for adults.

    An apnea is a fall of at least 90% in the airflow's excursion for at least 10 s. It is
    obstructive if effort goes on, central if there is none, and mixed if effort is absent at first
    and then resumes. A hypopnea is a fall of at least 30% for at least 10 s, with a desaturation
    or an arousal. Events that lie wholly in staged wake are left out.

    With two airflow sensors, apneas come from the thermal sensor and hypopneas from nasal
    pressure. Where one of them is lost, the other serves for both.

    Parameters
    ----------
    recording : Recording
        A night with airflow, at 1 Hz or more. Without an effort belt, apneas have no type. Without
        SpO2 or scored arousals, there are no hypopneas.
    channels : mapping of str to str, optional
        The channel to use as ``"airflow"``, ``"nasal_pressure"``, ``"thermal"``, ``"thorax"``,
        ``"abdomen"``, ``"effort"`` or ``"spo2"``. By default each is found by its name.
        ``"airflow"`` names one sensor for both apneas and hypopneas.
    hypopnea_rule : {"recommended", "acceptable"}, default="recommended"
        ``"recommended"`` needs a desaturation of 3 points or an arousal among the night's scored
        events. ``"acceptable"`` needs a desaturation of 4 points.

    Returns
    -------
    DataFrame
        Events with ``onset`` and ``duration`` in seconds, ``kind`` and ``label``. The label is
        ``"obstructive hypopnea"`` where chest and abdomen begin to move against each other.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> time = np.arange(0, 600, 0.1)
    >>> effort = np.sin(2 * np.pi * time / 4)
    >>> airflow = np.where((time > 300) & (time < 320), 0, effort)
    >>> signals = {"Airflow": sa.Signal(airflow, 10), "Thorax": sa.Signal(effort, 10)}
    >>> sa.scoring.detect_breathing_events(sa.Recording("night", signals))["kind"].tolist()
    ['obstructive_apnea']
    """
    check_choice("hypopnea_rule", hypopnea_rule, HYPOPNEA_RULES)
    names = candidates(recording, channels)
    sensors = choose_sensors(recording, names)
    if sensors is None:
        raise ChannelError(
            f"Recording {recording.name!r} has no airflow channel. Name one of "
            f"{recording.channels} with channels={{'airflow': name}}."
        )
    if sensors.usable.mean() < 0.25:
        raise ValueError(
            f"Recording {recording.name!r} shows no breathing in {sensors.airflow_names} for three "
            "quarters of the night, so events cannot be scored. Check the sensor, or name another "
            "with channels={'airflow': name}."
        )
    spo2 = choose_spo2(recording, names["spo2"])
    dips = find_desaturations(spo2[1].scorable if spo2 else np.empty(0))
    return apply_rules(recording, sensors, dips, hypopnea_rule)[0]


def apply_rules(
    recording: Recording, sensors: BreathingSensors, dips: pd.DataFrame, rule: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the events, and the falls that no desaturation or arousal made hypopneas."""
    drop, arousals_count = HYPOPNEA_RULES[rule]
    falls = _typed_falls(sensors, CONFIRMED_DROP)
    deep_enough = dips.loc[dips["depth"] >= drop - ROUNDING, "onset"]
    is_event = _causes(spans(falls), deep_enough, _DESATURATION_LAG)
    if arousals_count and recording.events is not None:
        arousals = recording.events.loc[recording.events["kind"] == "arousal", "onset"]
        is_event |= _causes(spans(falls), arousals, _AROUSAL_LAG)
    is_event |= (falls["kind"] != "hypopnea").to_numpy(bool)
    counts = touches(falls, basis_seconds(recording))
    return falls[counts & is_event].reset_index(drop=True), falls[counts & ~is_event]


def flow_only_events(recording: Recording, sensors: BreathingSensors) -> pd.DataFrame:
    """Return the events as a CPAP machine counts them: any fall of 50% is a hypopnea."""
    falls = _typed_falls(sensors, FLOW_ONLY_DROP)
    return falls[touches(falls, basis_seconds(recording))].reset_index(drop=True)


def _typed_falls(sensors: BreathingSensors, drop: float) -> pd.DataFrame:
    """Return a table of the falls in airflow. Any that is no apnea has the kind ``"hypopnea"``."""
    breathing = sensors.breathing
    belts = [breathing[role] for role in BELTS if role in breathing]
    rows = []
    for fall in _falls(sensors, drop):
        if fall.pause is not None:
            kind = _apnea_kind(belts, fall.start, fall.pause)
            label = kind.replace("_", " ")
        else:
            kind = "hypopnea"
            is_obstructive = _turns_paradoxical(breathing, fall.start, fall.stop)
            label = "obstructive hypopnea" if is_obstructive else kind
        rows.append((*fall.seconds, kind, label))
    return event_table(rows)


def _falls(sensors: BreathingSensors, drop: float) -> list[Fall]:
    """Return the falls in one sensor, or those that each of two sensors is trusted for.

    Nasal pressure goes flat when the mouth takes over, so its pauses are only hypopneas. A thermal
    sensor responds fully to a small flow, so it misses hypopneas.
    """
    if "airflow" in sensors.breathing:
        return find_falls(sensors.breathing["airflow"], drop)
    pressure, thermal = sensors.breathing["nasal_pressure"], sensors.breathing["thermal"]

    def works(sensor: Breathing, fall: Fall) -> bool:
        return bool(
            sensor.baseline[fall.start] > 0 and np.isfinite(sensor.excursion[fall.span]).all()
        )

    falls = [f for f in find_falls(thermal, drop) if f.pause or not works(pressure, f)]
    taken = np.zeros(len(thermal.wave), dtype=bool)
    for fall in falls:
        taken[fall.span] = True
    return falls + [
        fall._replace(pause=None) if works(thermal, fall) else fall
        for fall in find_falls(pressure, drop)
        if not taken[fall.span].any()
    ]


def _causes(times: np.ndarray, onsets: pd.Series, lag: float) -> np.ndarray:
    """Tell which events have one of `onsets` in them or `lag` s after. Each goes to the nearest."""
    start, stop = times.T
    caused = np.zeros(len(times), dtype=bool)
    for onset in onsets:
        possible = np.flatnonzero(~caused & (start - _EARLY <= onset) & (onset <= stop + lag))
        if len(possible):
            caused[possible[np.argmin(np.abs((start + stop)[possible] / 2 - onset))]] = True
    return caused


def _apnea_kind(belts: list[Breathing], first: int, pause: slice) -> str:
    """Return the type of an apnea from the effort during its `pause`. Any belt can show effort."""
    working = [b for b in belts if b.baseline[first] > 0 and np.isfinite(b.excursion[pause]).all()]
    if not working:
        return "apnea"
    effort = np.any([b.excursion[pause] > _least_effort(b, first) for b in working], axis=0)
    if effort.sum() < BREATH:
        return "central_apnea"
    # The last breath before the pause can reach a little way into it.
    absent_at_first = not effort[BREATH // 2 : BREATH * 3 // 2].any()
    return "mixed_apnea" if absent_at_first and effort[-BREATH:].any() else "obstructive_apnea"


def _least_effort(belt: Breathing, first: int) -> float:
    """Return a tenth of a quiet breath. The breaths that end an event are about twice as deep."""
    return belt.baseline[first] * (0.1 if belt.stable[first] else 0.05)


def _turns_paradoxical(breathing: Mapping[str, Breathing], first: int, last: int) -> bool:
    """Tell whether chest and abdomen move against each other in an event, and not before it."""
    if "thorax" not in breathing or "abdomen" not in breathing:
        return False

    def agreement(part: slice) -> float:
        a, b = (np.diff(breathing[role].wave[part]) for role in ("thorax", "abdomen"))
        size = np.sqrt((a @ a) * (b @ b))
        return a @ b / size if size > 0 else 0

    during, before = (
        agreement(slice(first, last)),
        agreement(slice(max(0, first - 30 * RATE), first)),
    )
    return bool(during * np.sign(before) < -0.3)  # Either belt may be wired the other way round.
