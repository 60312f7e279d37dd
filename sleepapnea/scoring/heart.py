"""Choosing a night's heartbeats, and its pulse rate."""

import numpy as np

from sleepapnea.data.channels import channels_of_kind
from sleepapnea.data.intervals import count_epochs
from sleepapnea.data.recording import Recording
from sleepapnea.detectors.rhythm import GIVEN_BEATS, Heartbeats
from sleepapnea.detectors.seconds import basis_minutes
from sleepapnea.detectors.usable import usable_minutes
from sleepapnea.preprocessing.rr import is_plausible
from sleepapnea.scoring.channel_roles import best

_PULSE_RANGE = (25, 220)  # Per minute. Oximeters write 0, 255 and the like for no reading.


def choose_beats(
    recording: Recording, leads: list[str], prefer_given: bool, notes: list[str]
) -> Heartbeats | None:
    """Return the beats of the best source. A lead that is refused gets a note."""

    def measure(name: str) -> Heartbeats:
        if name == GIVEN_BEATS and recording.beats is not None:
            return Heartbeats(name, recording.beats, recording.duration)
        from sleepapnea.preprocessing.beats import detect_beats

        signal = recording.signals[name]
        data, times = signal.data, np.empty(0)
        try:
            times = detect_beats(data, signal.sfreq)
        except ValueError as error:  # Such as too low a rate. The other signals can still be used.
            notes.append(f"{name} was not used. {error}")
        return Heartbeats(name, times, recording.duration)

    names = [GIVEN_BEATS, *leads] if prefer_given and recording.beats is not None else leads
    found = best(names, measure, lambda beats: beats.present & ~beats.irregular)
    return found[1] if found else None


def pulse_channel(recording: Recording) -> str | None:
    """Return the name of the channel with an oximeter's pulse rate, if there is one."""
    return min(channels_of_kind("pulse", recording.signals), default=None)


def read_pulse(recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and values of the `pulse_channel`, with NaN where it has no reading."""
    if (name := pulse_channel(recording)) is None:
        return np.empty(0), np.empty(0)
    signal = recording.signals[name]
    every = max(1, int(signal.sfreq))  # A value a second is plenty.
    pulse = signal.data[::every]
    valid = (pulse >= _PULSE_RANGE[0]) & (pulse <= _PULSE_RANGE[1])
    return np.arange(len(pulse)) * every / signal.sfreq, np.where(valid, pulse, np.nan)


def heart_rate(recording: Recording, beats: Heartbeats | None) -> np.ndarray:
    """Return each minute's beats per minute: from beats, or else from a pulse channel, or NaN."""
    rate = _beat_rate(beats) if beats else np.full(count_epochs(recording.duration, 60), np.nan)
    times, pulse = read_pulse(recording)
    valid = np.isfinite(pulse)
    return np.where(np.isnan(rate), _minute_means(times[valid], pulse[valid], len(rate)), rate)


def pulse_indices(recording: Recording, rate: np.ndarray) -> dict[str, float] | None:
    """Return the mean, lowest and highest `heart_rate` of the minutes that count."""
    rate = rate[np.isfinite(rate) & basis_minutes(recording)]
    if not len(rate):
        return None
    return {"mean": float(rate.mean()), "lowest": float(rate.min()), "highest": float(rate.max())}


def _beat_rate(beats: Heartbeats) -> np.ndarray:
    """Return each minute's beats per minute, or NaN where it has too few."""
    rr = np.diff(beats.times)
    ends, usable = beats.times[1:][is_plausible(rr)], usable_minutes(beats.present)
    rate = 60 / _minute_means(ends, rr[is_plausible(rr)], len(usable))
    return np.where(usable, rate, np.nan)


def _minute_means(times: np.ndarray, values: np.ndarray, n_minutes: int) -> np.ndarray:
    edges = 60.0 * np.arange(n_minutes + 1)
    total, count = np.histogram(times, edges, weights=values)[0], np.histogram(times, edges)[0]
    return np.divide(total, count, out=np.full(n_minutes, np.nan), where=count > 0)
