"""The one rule for a usable minute, and a night's signal with the minutes that pass it."""

from dataclasses import dataclass

import numpy as np

from sleepapnea.data.intervals import count_epochs, overlap
from sleepapnea.data.recording import Recording
from sleepapnea.detectors import traces
from sleepapnea.detectors.rhythm import Heartbeats
from sleepapnea.preprocessing.spo2 import MAX_INTERVAL, CleanSpO2, clean_spo2

#: The share of a minute's seconds that must be valid.
MIN_VALID = 0.7


@dataclass(frozen=True)
class Reading:
    """One signal of a night, as a detector takes it."""

    #: As `Trace.values`.
    values: np.ndarray
    #: Whether each minute can be scored.
    usable: np.ndarray
    #: None for heartbeats.
    spo2: CleanSpO2 | None = None
    #: Why it gives no AHI, however many of its minutes are usable.
    refusal: str | None = None


def usable_minutes(valid: np.ndarray) -> np.ndarray:
    """Tell which minutes are usable, from whether each second is valid. The last may be partial."""
    minute = np.arange(len(valid)) // 60
    return np.bincount(minute, valid) / np.bincount(minute) >= MIN_VALID


def usable_signal(recording: Recording, signal: str) -> np.ndarray:
    """Tell in which minutes a night's ``"heartbeat"`` or ``"oximetry"`` can be scored."""
    return read_signal(recording, signal).usable


def read_signal(recording: Recording, signal: str) -> Reading:
    """Read a night's ``"heartbeat"`` or ``"oximetry"``, and judge each minute of it."""
    duration, spo2 = recording.duration, None
    start = np.arange(count_epochs(duration, 1))
    if signal == "oximetry":
        channel = traces.spo2_of(recording)
        trace, spo2 = traces.oximetry_trace(channel, duration), clean_spo2(channel, duration)
        valid, refusal = spo2.usable, why_too_slow("SpO2", spo2) if spo2.is_too_slow else None
    else:
        beats = Heartbeats("the recording", traces.beats_of(recording), duration)
        trace = traces.heartbeat_trace(beats.times, duration)
        valid, refusal = overlap(beats.irregular_spans, start, start + 1) == 0, beats.refusal
    present = trace.values[start * traces.RATES[signal], -1] > 0
    return Reading(trace.values, usable_minutes(valid & present) & trace.plausible, spo2, refusal)


def why_too_slow(name: str, spo2: CleanSpO2) -> str:
    """Say why a channel with too few readings cannot be scored."""
    return (
        f"{name} has a new reading only every {spo2.interval:.0f} s, which is too coarse to show "
        f"apneas or desaturations. Scoring needs a sample at least every {MAX_INTERVAL} s, and is "
        "best with one every 1 to 4 s. Export the oximeter's raw data, if it has any."
    )
