"""A few minutes of signal around a night's typical events, for the report."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sleepapnea.data.annotations import APNEA_KINDS
from sleepapnea.data.intervals import spans
from sleepapnea.detectors.seconds import basis_seconds
from sleepapnea.features.excursion import RATE
from sleepapnea.preprocessing.rr import is_plausible
from sleepapnea.scoring.counting import touches
from sleepapnea.scoring.estimates import Estimate
from sleepapnea.scoring.heart import read_pulse
from sleepapnea.scoring.measurements import Measurements
from sleepapnea.scoring.tables import UNTYPED

_LENGTH = 240  # Seconds. The longest event lasts 180.
_MOST = 3


@dataclass(frozen=True)
class Curve:
    """One signal in an excerpt. NaN values are gaps."""

    #: ``"breathing"``, ``"spo2"`` or ``"heart"``.
    kind: str
    name: str
    times: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Excerpt:
    """The signals around one event. All times are seconds from the start of the night."""

    #: The type of the event, in words.
    event_type: str
    #: Its start and stop.
    event: tuple[float, float]
    #: The start and stop of each other event in view, of shape (n, 2).
    others: np.ndarray
    start: float
    stop: float
    traces: list[Curve]
    #: Whether the event's length was measured. From heartbeats it is not.
    has_length: bool = True


def typical_excerpts(night: Measurements, result: Estimate | None) -> tuple[Excerpt, ...]:
    """Return an excerpt around the event of median length of each of the commonest types.

    The events are those behind the AHI or, without any, the desaturations.
    """
    events = result.events if result and np.isfinite(result.ahi) else None
    if result is None or events is None or events.empty:
        events = night.desaturations[touches(night.desaturations, basis_seconds(night.recording))]
        types = {"desaturation": events}
    elif result.source == "airflow":
        types = {kind.replace("_", " "): events[events["kind"] == kind] for kind in APNEA_KINDS}
    else:
        types = {UNTYPED: events}
    commonest = sorted(types.items(), key=lambda item: -len(item[1]))[:_MOST]
    traces = _traces(night) if len(events) else []
    duration = night.recording.duration
    has_length = not (result and result.source == "heartbeat" and UNTYPED in types)
    return tuple(
        replace(_excerpt(traces, duration, n, table, events), has_length=has_length)
        for n, table in commonest
        if len(table)
    )


def _excerpt(
    whole: list[Curve], duration: float, name: str, table: pd.DataFrame, events: pd.DataFrame
) -> Excerpt:
    first, last = spans(table.sort_values("duration", kind="stable"))[len(table) // 2]
    start = max(0, min((first + last - _LENGTH) / 2 // 10 * 10, duration - _LENGTH))
    stop = min(start + _LENGTH, duration)
    others = spans(events)
    others = others[(others[:, 1] > start) & (others[:, 0] < stop) & (others[:, 0] != first)]
    traces = []
    for trace in whole:
        inside = (trace.times >= start) & (trace.times <= stop)
        if np.isfinite(trace.values[inside]).any():
            traces.append(Curve(trace.kind, trace.name, trace.times[inside], trace.values[inside]))
    return Excerpt(name, (first, last), others.clip(start, stop), start, stop, traces)


def _traces(night: Measurements) -> list[Curve]:
    traces = []
    if night.sensors:
        for role, name in night.sensors.names.items():
            wave = night.sensors.breathing[role].wave
            traces.append(Curve("breathing", name, np.arange(len(wave)) / RATE, wave))
    spo2 = night.spo2.values
    traces.append(Curve("spo2", "SpO\N{SUBSCRIPT TWO}, %", np.arange(len(spo2)), spo2))
    if night.beats:
        rr = np.diff(night.beats.times)
        rate = 60 / np.where(is_plausible(rr), rr, np.nan)
        traces.append(Curve("heart", "Heart rate, per minute", night.beats.times[1:], rate))
    else:
        traces.append(Curve("heart", "Pulse, per minute", *read_pulse(night.recording)))
    return traces
