"""The simulator's people, and what happens in their nights. `waveforms` turns it into signals."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from sleepapnea.data.annotations import STAGE_DURATION

#: Events and the breaths between them leave no room for more an hour.
MAX_AHI = 65

_RATE = 4  # Hz, of the slow traces below.
_CYCLE = (("N1", 3), ("N2", 18), ("N3", 12), ("N2", 8), ("R", 12), ("W", 2))  # Mean epochs.
_KINDS = ("obstructive_apnea", "hypopnea", "central_apnea", "mixed_apnea")


@dataclass(frozen=True)
class Person:
    """What stays the same from night to night."""

    ahi: float
    kind_shares: np.ndarray  # Of _KINDS.
    rr: float  # s
    sinus_arrhythmia: float  # Share of the RR interval, as are the next two.
    rr_noise: float
    heart_response: float
    breathing_rate: float  # Hz
    spo2: float  # %
    desaturation: float  # % for each second without airflow.
    circulation: float  # s from lung to finger.
    arousability: float  # Share of events that end in an arousal.
    eeg_gains: np.ndarray  # Delta, theta, alpha, sigma, beta.
    ecg_gain: float  # mV


@dataclass(frozen=True)
class Course:
    """The annotations of a night, and slow traces of what its body does."""

    stages: list[str]
    events: list[tuple[float, float, str]]
    beats: np.ndarray
    time: np.ndarray  # s, of the traces.
    stage: np.ndarray
    phase: np.ndarray  # Of the breath, in radians.
    flow: np.ndarray  # 1 in quiet breathing, as is effort.
    effort: np.ndarray
    paradox: np.ndarray  # 1 while chest and abdomen oppose each other.
    arousal: np.ndarray
    movement: np.ndarray
    spo2: np.ndarray

    def at(self, trace: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return a trace at other times."""
        return np.interp(time, self.time, trace)


def draw_person(ahi: float, rng: np.random.Generator) -> Person:
    """Draw a person's baselines and responses."""
    return Person(
        ahi=ahi,
        kind_shares=rng.dirichlet([8, 7, 1.5, 1]),
        rr=rng.uniform(0.8, 1.1),
        sinus_arrhythmia=rng.uniform(0.01, 0.05),
        rr_noise=rng.uniform(0.015, 0.035),
        heart_response=rng.uniform(0.05, 0.14),
        breathing_rate=rng.uniform(0.21, 0.29),
        spo2=rng.uniform(94.5, 98),
        desaturation=rng.uniform(0.3, 0.6),
        circulation=rng.uniform(10, 25),
        arousability=rng.uniform(0.6, 0.9),
        eeg_gains=rng.lognormal(0, 0.2) * rng.lognormal(0, 0.12, 5),
        ecg_gain=rng.uniform(0.7, 1.6),
    )


def draw_night(person: Person, duration: float, rng: np.random.Generator) -> Course:
    """Draw stages and events, and the body's response to them."""
    stages = _hypnogram(duration, rng)
    time = np.arange(int(duration * _RATE) + 2) / _RATE
    stage = np.array(stages)[np.minimum(time // STAGE_DURATION, len(stages) - 1).astype(int)]
    flow, effort = np.ones((2, len(time)))
    paradox, arousal, movement, heart, deficit = np.zeros((5, len(time)))

    def during(start: float, length: float) -> slice:
        return slice(round(start * _RATE), round((start + length) * _RATE))

    events = _breathing_events(person, stages, duration, rng)
    arousals = []
    for onset, length, kind in events:
        span, end = during(onset, length), onset + length
        left = rng.uniform(*{"hypopnea": (0.3, 0.6), "rera": (0.75, 0.9)}.get(kind, (0, 0.06)))
        flow[span], deficit[span] = left, (1 - left) * rng.lognormal(0, 0.25)
        effort[span] = {"central_apnea": 0.02, "hypopnea": 0.75, "rera": 1.15}.get(kind, 0.7)
        paradox[span] = kind in ("obstructive_apnea", "mixed_apnea")
        if kind == "mixed_apnea":
            effort[during(onset, length / 2)] = 0.02
        flow[during(end, 8)] = effort[during(end, 8)] = 1 + 0.5 * (1 - left)
        response = person.heart_response * (1 - left / 2) * rng.lognormal(0, 0.4)
        heart[span] += 0.5 * response
        heart[during(end, 12)] -= response
        if kind == "rera" or rng.random() < person.arousability:
            arousals.append((end - 1, rng.uniform(4, 12), "arousal"))
    for onset in rng.uniform(0, duration, rng.poisson(8 * duration / 3600)):
        arousals.append((onset, rng.uniform(3, 10), "arousal"))
        heart[during(onset, 12)] -= person.heart_response * rng.lognormal(0, 0.4)
    for onset in rng.uniform(0, duration, rng.poisson(8 * duration / 3600)):
        # Pauses too short to score, and lulls too shallow, which a model takes for events.
        length, left = (rng.uniform(4, 7), 0.1) if rng.random() < 0.5 else (15, 0.75)
        if (flow[during(max(0, onset - 10), length + 20)] == 1).all():
            flow[during(onset, length)] = effort[during(onset, length)] = left
    for onset, length, _ in arousals:
        arousal[during(onset, length)] = rng.uniform(0.5, 1.5)
    for onset in rng.uniform(0, duration, rng.poisson(3 * duration / 3600)):
        movement[during(onset, rng.uniform(2, 8))] = 1

    # Oxygen runs down while the air is short, refills in about 15 s, and reaches the finger late.
    decay = np.exp(-1 / (15 * _RATE))
    drop = lfilter([person.desaturation / _RATE], [1, -decay], deficit)
    drop = np.interp(time - person.circulation, time, _smooth(drop, 2), left=0)
    phase = 2 * np.pi * np.cumsum(person.breathing_rate * (1 + 0.08 * _drift(time, 8, rng))) / _RATE
    depth = np.exp(np.where(np.isin(stage, ["W", "R"]), 0.13, 0.07) * _drift(time, 4, rng))
    rr = person.rr * (
        1
        + _smooth(heart + 0.03 * (stage == "N3") - 0.04 * (stage == "R") - 0.08 * (stage == "W"), 2)
        + person.sinus_arrhythmia * effort * np.sin(phase)
        + person.rr_noise * (_drift(time, 2, rng) + 0.7 * _drift(time, 8, rng))
        + 0.03 * _drift(time, 200, rng)
    )
    count = np.cumsum(1 / np.maximum(rr, 0.45)) / _RATE
    beats = np.interp(np.arange(1, count[-1]), count, time)
    return Course(
        stages=stages,
        events=[event for event in events + arousals if event[0] + event[1] <= duration],
        beats=beats[beats < duration],
        time=time,
        stage=stage,
        phase=phase,
        flow=_smooth(flow, 0.4) * depth,
        effort=_smooth(effort, 0.4) * depth,
        paradox=_smooth(paradox, 0.4),
        arousal=_smooth(arousal, 0.4),
        movement=_smooth(movement, 0.4),
        spo2=person.spo2 - drop + 0.5 * _drift(time, 30, rng),
    )


def _hypnogram(duration: float, rng: np.random.Generator) -> list[str]:
    """Return a stage for each 30 s. Cycles shorten in short nights, to show every stage."""
    n_epochs = int(np.ceil(duration / STAGE_DURATION))
    scale = np.clip(n_epochs / 240, 0.3, 3)
    stages = ["W"] * (n_epochs // 30)
    while len(stages) < n_epochs:
        for stage, mean in _CYCLE:
            stages += [stage] * round(scale * rng.gamma(4, mean / 4))
    return stages[:n_epochs]


def _breathing_events(
    person: Person, stages: list[str], duration: float, rng: np.random.Generator
) -> list[tuple[float, float, str]]:
    """Lay possible events end to end through sleep, and keep the likeliest, which come in runs."""
    n_slots = int(duration / 20) + 1
    lengths = 11 + rng.gamma(3, 3.5, n_slots)
    onsets = np.cumsum(lengths + rng.uniform(14, 34, n_slots)) - lengths
    onsets, lengths = (x[onsets + lengths < duration] for x in (onsets, lengths))
    stage = np.array(stages)[(onsets // STAGE_DURATION).astype(int)]
    likelihood = _drift(onsets, 1, rng) + rng.normal(0, 0.3, len(onsets))
    likelihood += 0.5 * (stage == "R") - 0.7 * (stage == "N3")
    order = [i for i in np.argsort(-likelihood) if stage[i] != "W"]
    hours = np.mean(np.array(stages) != "W") * duration / 3600
    kinds = list(rng.choice(_KINDS, round(person.ahi * hours), p=person.kind_shares))
    kinds += ["rera"] * round((3 + person.ahi / 10) * hours)
    chosen = zip(order, kinds, strict=False)
    return sorted((round(onsets[i], 1), round(lengths[i], 1), str(kind)) for i, kind in chosen)


def _smooth(trace: np.ndarray, seconds: float) -> np.ndarray:
    return gaussian_filter1d(trace, seconds * _RATE)


def _drift(time: np.ndarray, seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Return noise of variance 1 that changes over about `seconds`."""
    return _smooth(rng.normal(size=len(time)), seconds) * np.sqrt(
        2 * np.sqrt(np.pi) * seconds * _RATE
    )
