"""The input of the adapted recipes: how RR intervals or SpO2 fluctuate within a night."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from sleepapnea._params import check_choice
from sleepapnea.data.channels import find_channel
from sleepapnea.data.index import EpochIndex
from sleepapnea.data.intervals import count_epochs, runs
from sleepapnea.data.recording import Recording, with_signals
from sleepapnea.data.signal import Signal, Source, signal_fingerprint
from sleepapnea.preprocessing.base import Input
from sleepapnea.preprocessing.signal_step import SignalStep
from sleepapnea.preprocessing.spo2 import clean_spo2

SFREQ = 0.25
CHANNELS = [
    "swing",
    "relative swing",
    "local swing",
    "fast variation",
    "local fast variation",
    "cycle share",
    "level",
]

#: The unit of each signal's fluctuations: 5% of the RR interval, or 1.5 points of SpO2.
_UNITS = {"heartbeat": 0.05, "spo2": 1.5}
#: The least that a night's usual swing and fast variation count for, in those units.
_FLOORS = {"heartbeat": (0.06, 0.02), "spo2": (0.15, 0.1)}
_MAX_BRIDGED = 60  # Seconds.


class Fluctuations(SignalStep):
    """Describe a night's RR intervals or SpO2 by seven channels that are alike between people.

    People differ more in their heart rate and SpO2 than apnea changes them. This step removes each
    night's own level and scale. It is stateless, and goes before `~sleepapnea.Epocher`.

    The channels are sampled at 0.25 Hz. Large values are compressed by `numpy.arcsinh`, or by a
    logarithm.

    - ``"swing"`` is the departure from a Gaussian average with a standard deviation of 60 s.
    - ``"relative swing"`` is the swing over its standard deviation in the night's median minute.
    - ``"local swing"`` is the swing over its size in the minutes around it.
    - ``"fast variation"`` is the amplitude of what is faster than about 0.1 Hz, over its median in
      the night. In RR intervals, that is mostly the effect of breathing.
    - ``"local fast variation"`` is that amplitude over its level in the minutes around it.
    - ``"cycle share"`` is the power of cycles of about 20 to 90 s, over that of the rest.
    - ``"level"`` is the Gaussian average, less the night's median.

    Gaps of up to 60 s are bridged by a straight line. Longer ones are NaN.

    Parameters
    ----------
    signal : {"heartbeat", "spo2"}, default="heartbeat"
        ``"heartbeat"`` takes the logarithm of the channel ``"RR"`` of `~sleepapnea.Tachogram`.
        ``"spo2"`` takes the night's SpO2 at any sampling rate, without its artefacts.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> night = sa.datasets.simulate_cohort(1, duration=600, channels=["SpO2"])[0]
    >>> sa.papers.Fluctuations("spo2").fit_transform(night).signals["swing"]
    Signal(150 samples, sfreq=0.25, unit='')
    """

    _stateless = True

    def __init__(self, signal: str = "heartbeat") -> None:
        self.signal = signal

    def _conform(self, data: Input) -> Input:
        if not isinstance(data, EpochIndex):
            raise ValueError(
                "Fluctuations needs whole nights. Put it before Epocher, and give it recordings or "
                "the X of make_epochs."
            )
        return data

    def _fit(self, data: Input) -> None:
        check_choice("signal", self.signal, _UNITS)
        self._transform(data)

    def _output_names(self, names: list[str]) -> list[str]:
        return list(CHANNELS)

    def _transform_night(self, night: Recording) -> Recording:
        query = "RR" if self.signal == "heartbeat" else "spo2"
        signal = night.signals[find_channel(query, night.signals, f"Recording {night.name!r}")]
        table = _Table(self.signal, signal, night.duration)
        rows = {name: Signal(_Row(table, i), SFREQ) for i, name in enumerate(CHANNELS)}
        return with_signals(night, rows)


@dataclass(frozen=True, eq=False)
class _Table:
    """All channels of a night. They are small, so they are computed once and kept."""

    kind: str
    signal: Signal
    duration: float

    @cached_property
    def values(self) -> np.ndarray:
        if self.kind == "spo2":
            series, sfreq = clean_spo2(self.signal, self.duration).scorable, 1.0
        else:
            series, sfreq = np.log(self.signal.data), self.signal.sfreq
        times = np.arange(count_epochs(self.duration, 1 / SFREQ)) / SFREQ
        return fluctuations(series / _UNITS[self.kind], sfreq, times, _FLOORS[self.kind])


@dataclass(frozen=True, eq=False)
class _Row(Source):
    table: _Table
    row: int

    def __len__(self) -> int:
        return count_epochs(self.table.duration, 1 / SFREQ)

    def read(self) -> np.ndarray:
        return self.table.values[self.row].copy()

    def fingerprint(self) -> object:
        table = self.table
        return table.kind, signal_fingerprint(table.signal), table.duration, self.row


def fluctuations(
    series: np.ndarray, sfreq: float, times: np.ndarray, floors: tuple[float, float]
) -> np.ndarray:
    """Return the channels of `Fluctuations` at `times` in seconds, of shape (7, n_times)."""
    known, clock = np.isfinite(series), np.arange(len(series)) / sfreq
    if not known.any():
        return np.full((len(CHANNELS), len(times)), np.nan, np.float32)

    def smooth(x: np.ndarray, seconds: float) -> np.ndarray:
        return gaussian_filter1d(x, seconds * sfreq)

    series = np.interp(clock, clock[known], series[known])
    level = smooth(series, 60)
    swing, fast = series - level, series - smooth(series, 1.5)
    minutes = np.array_split(swing[known], max(1, round(known.sum() / (60 * sfreq))))
    usual_swing = np.median([minute.std() for minute in minutes]) + floors[0]
    usual_fast = np.median(np.abs(fast[known])) + floors[1]
    cycles = smooth(series, 3) - smooth(series, 15)
    cycle_power, other_power = (smooth(x**2, 60) + 1e-3 for x in (cycles, swing - cycles))
    swing = smooth(swing, 1.2)  # Against aliasing.
    local_swing = smooth(series, 1.2) - smooth(series, 30)
    ripple = np.sqrt(smooth(fast**2, 2.5))
    log_ripple = np.log(ripple + 0.03)
    channels = [
        np.arcsinh(swing),
        np.arcsinh(swing / usual_swing),
        local_swing / (np.sqrt(smooth(local_swing**2, 60)) + floors[0]),
        np.arcsinh(ripple / usual_fast),
        2 * (log_ripple - smooth(log_ripple, 60)),
        np.log(cycle_power / other_power),
        np.arcsinh((level - np.median(series[known])) / 2),
    ]
    values = np.array([np.interp(times, clock, x) for x in channels], dtype=np.float32)
    for start, stop in runs(~known) / sfreq:
        if stop - start > _MAX_BRIDGED:
            values[:, (times >= start) & (times < stop)] = np.nan
    values[:, times > clock[-1] + _MAX_BRIDGED] = np.nan
    return values
