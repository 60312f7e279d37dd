"""Seeded synthetic nights, for trying pipelines without a download."""

import zlib
from collections.abc import Iterable, Sequence

import numpy as np

from sleepapnea._params import check_count, check_positive
from sleepapnea.data.channels import as_list, channel_kind
from sleepapnea.data.recording import Recording
from sleepapnea.data.signal import Signal
from sleepapnea.datasets.physiology import MAX_AHI, draw_night, draw_person
from sleepapnea.datasets.waveforms import WAVEFORMS

_CHANNELS = ("EEG", "ECG", "Airflow", "Thorax", "Abdomen", "SpO2")

# People take these ranges of AHI in turn, so that even a small cohort has both classes.
_SEVERITIES = ((30, 55), (5, 15), (15, 30), (0.5, 5))


def simulate_cohort(
    n_subjects: int = 12,
    duration: float = 3600,
    *,
    channels: str | Iterable[str] | None = None,
    sfreq: float = 100,
    nights_per_subject: int = 1,
    ahi: float | Sequence[float] | None = None,
    random_state: int | np.random.RandomState | np.random.Generator | None = 0,
) -> list[Recording]:
    """Simulate scored nights, in which all signals answer to the same events.

    In an event the airflow drops, and the belts stop (central) or oppose each other
    (obstructive). The heart slows, and then races as breathing returns. Most events end in an EEG
    arousal, and SpO2 falls 10 to 25 s late. People differ in their baselines and in the strength of
    each response, and short pauses, spontaneous arousals and movements mimic events, so no model is
    perfect.

    A score on these nights shows that code runs. It is no evidence about real people.

    Parameters
    ----------
    n_subjects : int, default=12
        Number of people.
    duration : float, default=3600
        Seconds in each night.
    channels : list of str, optional
        By default ``EEG``, ``ECG``, ``Airflow``, ``Thorax``, ``Abdomen`` and ``SpO2``. Any name
        of one of these kinds works, such as ``"C3-M2"`` or ``"Resp N"``. The choice changes
        nothing else about a night, and ``[]`` gives only beats, stages and events.
    sfreq : float, default=100
        Sampling rate in Hz. SpO2 is always at 1 Hz, in whole percent.
    nights_per_subject : int, default=1
        Nights of each person.
    ahi : float or list of float, optional
        Apneas and hypopneas per hour of sleep, at most 65: one figure, or one for each person. By
        default people are severe, mild, moderate and healthy in turn.
    random_state : int, RandomState, Generator or None, default=0
        Seeds everything. None gives new nights at each call.

    Returns
    -------
    list of Recording
        With ``beats``, ``events`` and ``stages``.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> nights = sa.datasets.simulate_cohort(4, duration=600)
    >>> nights[0].channels
    ['EEG', 'ECG', 'Airflow', 'Thorax', 'Abdomen', 'SpO2']
    >>> sa.make_epochs(nights)[0]
    EpochIndex(80 epochs of 30 s, recordings=4, people=4)
    """
    check_count("n_subjects", n_subjects)
    check_count("nights_per_subject", nights_per_subject)
    duration = check_positive("duration", duration, "seconds")
    sfreq = check_positive("sfreq", sfreq, "Hz")
    kinds = {
        name: channel_kind(name) or ""
        for name in as_list(_CHANNELS if channels is None else channels)
    }
    if unknown := [name for name, kind in kinds.items() if kind not in WAVEFORMS]:
        raise ValueError(f"Cannot simulate {unknown}. Name channels of the kinds {[*WAVEFORMS]}.")
    if ahi is not None and (
        np.shape(ahi) not in [(), (n_subjects,)] or not 0 <= np.min(ahi) <= np.max(ahi) <= MAX_AHI
    ):
        raise ValueError(f"ahi must be from 0 to {MAX_AHI}, for all or for each person, got {ahi}.")
    seed = int(np.random.default_rng(random_state).integers(2**63))

    def stream(*key: object) -> np.random.Generator:
        return np.random.default_rng([seed, zlib.crc32(repr(key).encode())])

    recordings = []
    for i in range(n_subjects):
        subject = f"sim{i + 1:02}"
        index = stream(i, "ahi").uniform(*_SEVERITIES[i % len(_SEVERITIES)])
        index = index if ahi is None else np.broadcast_to(ahi, n_subjects)[i]
        person = draw_person(index, stream(i))
        for j in range(nights_per_subject):
            night, signals = draw_night(person, duration, stream(i, j)), {}
            for name, kind in kinds.items():
                waveform, unit = WAVEFORMS[kind]
                rate = 1 if kind == "spo2" else sfreq
                time = np.arange(max(1, round(duration * rate))) / rate
                samples = waveform(person, night, time, rate, stream(i, j, name))
                signals[name] = Signal(samples.astype(np.float32), rate, unit)
            recordings.append(
                Recording(
                    subject if nights_per_subject == 1 else f"{subject}-{j + 1}",
                    signals,
                    beats=night.beats,
                    events=night.events,
                    stages=night.stages,
                    subject=subject,
                    duration=duration,
                    metadata={"database": "simulated"},
                )
            )
    return recordings
