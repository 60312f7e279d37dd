"""The simulator's signals. Each takes a person, a night, sample times, their rate and a seed."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import fft

from sleepapnea.datasets.physiology import Course, Person

_EEG_BANDS = ((0.5, 4), (4, 8), (8, 12), (12, 16), (16, 45))
_EEG_AMPLITUDES = {  # uV in each of those bands.
    "W": (9, 6, 12, 4, 7),
    "N1": (13, 10, 6, 3, 4),
    "N2": (20, 9, 5, 6, 3),
    "N3": (38, 11, 4, 3, 2),
    "R": (12, 9, 5, 2.5, 4),
}
_AROUSAL = (-0.3, 0.2, 2.0, 0.8, 3.0)  # Relative change of each band in an arousal,
_EVENT = (0.3, 0.9, -0.2, -0.3, -0.2)  # and while the air is short.
_HEARTBEAT = (  # P, Q, R, S and T: seconds from the R peak, width, height.
    (-0.17, 0.025, 0.1),
    (-0.03, 0.01, -0.1),
    (0, 0.012, 1),
    (0.035, 0.012, -0.2),
    (0.25, 0.045, 0.25),
)


def eeg(
    person: Person, night: Course, time: np.ndarray, sfreq: float, rng: Generator
) -> np.ndarray:
    """Return five rhythms whose strengths follow the stage, the events and the arousals."""
    stages, index = np.unique(night.stage, return_inverse=True)
    amplitudes = np.array([_EEG_AMPLITUDES[stage] for stage in stages])[index] * person.eeg_gains
    amplitudes *= 1 + np.outer(night.arousal, _AROUSAL)
    amplitudes *= 1 + np.outer(np.clip(1 - night.flow, 0, 1), _EVENT)
    total = rng.normal(size=len(time)) * night.at(1.5 + 25 * night.movement, time)
    for band, amplitude in zip(_EEG_BANDS, amplitudes.T, strict=True):
        knots = np.arange(0, night.time[-1] + 6, 6)
        waxing = np.interp(night.time, knots, rng.lognormal(0, 0.25, len(knots)))
        total += night.at(amplitude * waxing, time) * _band_noise(band, len(time), sfreq, rng)
    return total


def ecg(
    person: Person, night: Course, time: np.ndarray, sfreq: float, rng: Generator
) -> np.ndarray:
    """Return a PQRST complex at each beat, swayed by breathing."""
    beats = np.r_[-10.0, night.beats, time[-1] + 10]
    nearest = np.searchsorted((beats[:-1] + 0.62 * np.diff(beats)), time)
    lag = time - beats[nearest]
    waves = sum(
        height * np.exp(-0.5 * np.minimum(((lag - at) / width) ** 2, 100))
        for at, width, height in _HEARTBEAT
    )
    breath = night.at(night.effort * np.sin(night.phase), time)
    noise = rng.normal(size=len(time)) * night.at(0.015 + 0.06 * night.movement, time)
    return person.ecg_gain * (waves * (1 + 0.07 * breath) + 0.04 * breath) + noise


def airflow(
    person: Person, night: Course, time: np.ndarray, sfreq: float, rng: Generator
) -> np.ndarray:
    """Return the flow at the nose."""
    return _breaths(night, night.flow, np.pi / 2, time, rng)


def belt(
    person: Person, night: Course, time: np.ndarray, sfreq: float, rng: Generator, chest: bool
) -> np.ndarray:
    """Return a belt's stretch. Against a closed airway, the chest sinks as the abdomen rises."""
    return _breaths(night, night.effort * (1 - 2 * chest * night.paradox), 0, time, rng)


def spo2(
    person: Person, night: Course, time: np.ndarray, sfreq: float, rng: Generator
) -> np.ndarray:
    """Return the saturation in whole percent."""
    saturation = night.at(night.spo2, time) + rng.normal(0, 0.2, len(time))
    return np.clip(np.round(saturation), 50, 100)


def _breaths(
    night: Course, depth: np.ndarray, lead: float, time: np.ndarray, rng: Generator
) -> np.ndarray:
    wave = night.at(depth, time) * np.sin(night.at(night.phase, time) + lead)
    noise = rng.normal(size=len(time)) * night.at(0.02 + 0.5 * night.movement, time)
    return rng.lognormal(0, 0.3) * (wave + noise)


def _band_noise(band: tuple[float, float], n: int, sfreq: float, rng: Generator) -> np.ndarray:
    """Return 1/f noise of variance 1 within a band; silence if the rate cannot carry it."""
    length = fft.next_fast_len(n, real=True)
    freqs = fft.rfftfreq(length, 1 / sfreq)
    inside = (freqs >= band[0]) & (freqs < band[1])
    spectrum = np.zeros(len(freqs), np.complex64)
    spectrum[inside] = rng.normal(size=2 * inside.sum()).view(complex) / np.sqrt(freqs[inside])
    noise = fft.irfft(spectrum, length)[:n]
    return noise / (noise.std() or 1)


#: For each kind of channel, its waveform and unit.
WAVEFORMS: dict[str, tuple[Callable[..., np.ndarray], str]] = {
    "eeg": (eeg, "uV"),
    "ecg": (ecg, "mV"),
    "airflow": (airflow, ""),
    "thorax": (partial(belt, chest=True), ""),
    "abdomen": (partial(belt, chest=False), ""),
    "effort": (partial(belt, chest=False), ""),
    "spo2": (spo2, "%"),
}
