"""Finding which signals a user's pipeline reads, and in which minutes they are usable."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sleepapnea._pipelines import paths
from sleepapnea.data.artefacts import spoiled_epochs
from sleepapnea.data.channels import channel_kind, find_channel, same_channel
from sleepapnea.data.intervals import count_epochs
from sleepapnea.data.recording import Recording
from sleepapnea.detectors.base import TraceClassifier
from sleepapnea.detectors.rhythm import GIVEN_BEATS, Heartbeats
from sleepapnea.detectors.usable import usable_minutes, usable_signal, why_too_slow
from sleepapnea.features.excursion import measure_breathing
from sleepapnea.features.hrv import HRVFeatures
from sleepapnea.papers.fluctuations import Fluctuations
from sleepapnea.preprocessing.base import Step
from sleepapnea.preprocessing.beats import beat_times
from sleepapnea.preprocessing.picking import PickChannels
from sleepapnea.preprocessing.selection import select_channels
from sleepapnea.preprocessing.signal_step import SignalStep
from sleepapnea.preprocessing.spo2 import clean_spo2
from sleepapnea.preprocessing.tachogram import Tachogram
from sleepapnea.scoring.breathing_sensors import BELTS


@dataclass(frozen=True)
class InputSignal:
    """One channel of the recording, or its beat times, that a pipeline reads."""

    name: str
    #: For each minute.
    usable: np.ndarray
    #: Why it cannot give an AHI, however much of it there is.
    refusal: str | None = None


def fitted_channels(model: Any, recording: Recording) -> Recording:
    """Return the night without the channels that would make a model's first step refuse it."""
    first = [path[0] for path in paths(model)]
    strict = [step for step in first if isinstance(step, Step) and not _picks_for_itself(step)]
    if not strict:
        return recording
    wanted = [name for step in strict for name in _matches(step.channels_, recording.channels)]
    return recording.pick(list(dict.fromkeys(wanted))) if wanted else recording


def find_input_signals(model: Any, recording: Recording) -> list[InputSignal]:
    """Return what a model reads. One that does not say is taken to read every channel."""
    return [each for path in paths(model) for each in _follow(path, recording)]


def _follow(path: list[Any], recording: Recording) -> Iterator[InputSignal]:
    """Go through the steps that give signals, and yield what reaches each one that reads them."""
    data: Any = recording
    night, names, where = recording, recording.channels, f"Recording {recording.name!r}"
    is_read = False
    for step in path:
        if _reads_spo2(step):
            yield _channel(recording, find_channel("spo2", names, where))
            return
        if isinstance(step, Tachogram):
            yield _beats(night, names, step)
            kept = [] if step.keep is None else select_channels(step.keep, night.channels, where)
            for name in _matches([night.channels[i] for i in kept], names):
                yield _channel(recording, name)
            return
        if _reads_beats(step):
            yield _beats(night, names, step)
        elif isinstance(step, SignalStep):
            data = step.transform(data)  # This is lazy, and reads no samples.
            night = data if isinstance(data, Recording) else night
            # A step that makes new channels, such as sub-bands, reads all that it was given.
            sources = [_matches([name], names) for name in data.channels]
            names = [name for found in sources for name in found] if all(sources) else names
            continue
        elif isinstance(step, Step) or not is_read:  # Features accumulate, so others may follow.
            yield from [_channel(recording, n) for n in names] or [_beats(night, names, None)]
        is_read = True


def _reads_beats(step: Any) -> bool:
    is_detector = isinstance(step, TraceClassifier) and step.signal == "heartbeat"
    return is_detector or isinstance(step, HRVFeatures | Tachogram)


def _reads_spo2(step: Any) -> bool:
    return isinstance(step, TraceClassifier | Fluctuations) and step.signal != "heartbeat"


def _picks_for_itself(step: Any) -> bool:
    return _reads_beats(step) or _reads_spo2(step) or isinstance(step, PickChannels)


def _matches(known: list[str], names: list[str]) -> list[str]:
    """Return the names that are the `known` channels, or other spellings of them."""
    return [
        name
        for each in known
        for name in ([each] if each in names else [n for n in names if same_channel(each, n)])
    ]


def _beats(night: Recording, names: list[str], reader: Any) -> InputSignal:
    """Judge the beats that a step will find in `night`, whose channels were called `names`."""
    name, times = GIVEN_BEATS, np.empty(0) if night.beats is None else night.beats
    if night.beats is None and reader is not None:
        query = "ecg" if isinstance(reader, TraceClassifier) else reader.channel
        times = beat_times(night, query)
        lead = find_channel(query, night.channels, f"Recording {night.name!r}")
        name = next(iter(_matches([lead], names)), lead)
    usable = usable_signal(night.replace(beats=times), "heartbeat")
    return InputSignal(name, usable, Heartbeats(name, times, night.duration).refusal)


def _channel(recording: Recording, name: str) -> InputSignal:
    signal, kind, duration = recording.signals[name], channel_kind(name), recording.duration
    if kind == "spo2":
        spo2 = clean_spo2(signal, duration)
        refusal = why_too_slow(name, spo2) if spo2.is_too_slow else None
        return InputSignal(name, usable_minutes(spo2.usable), refusal)
    if kind in ("airflow", *BELTS):
        return InputSignal(name, usable_minutes(measure_breathing(signal, duration).usable))
    # Any other channel is judged as by ``drop_artefacts``, which is stricter than `usable_minutes`.
    start = 60.0 * np.arange(count_epochs(duration, 60))
    alone = Recording(recording.name, {name: signal}, duration=duration)
    return InputSignal(name, ~spoiled_epochs(alone, start, np.minimum(start + 60, duration)))
