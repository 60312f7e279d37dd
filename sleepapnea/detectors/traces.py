"""A night's heartbeats or SpO2 as the evenly sampled trace that the networks read.

The shipped weights and every saved `MinuteClassifier` depend on exactly this arithmetic. That is
why the SpO2 trace drops spikes by a rule of its own, and not by `clean_spo2`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sleepapnea.data.channels import find_channel
from sleepapnea.data.intervals import count_epochs, runs
from sleepapnea.data.recording import Recording
from sleepapnea.data.signal import Signal
from sleepapnea.preprocessing.rr import is_covered, running_quantile, sinus_intervals

#: Samples a second in the trace of each signal.
RATES = {"heartbeat": 2, "oximetry": 1}

#: The columns of a trace: the departure from the level of the minutes around; the same, and the
#: slope, in units of the night's usual size; that level against the night's; and 1 or 0.
COLUMNS = ("swing", "relative_swing", "slope", "level", "present")

_MAX_BRIDGED = 4  # s between two readings.
_MAX_RR_JUMP = 0.15  # Mean change between beats, as a share. More is not sinus rhythm.
_MIN_RR_SWING = 0.002  # Standard deviation, as a share, below which the rate is fixed.
_SPO2_RANGE = (40, 100.5)  # %. Oximeters write 0, 127 and the like when they have no reading.
_MAX_SPO2_JUMP = 5  # Points from the median of the seconds around, or within one second.
_MAX_SPO2_JITTER = 2.5  # Mean second difference, in points.
_DESATURATION_LAG = 15  # s from a pause in breathing, as the heart shows it, to the fall in SpO2.
_FROZEN = 7200  # s without a change. The longest in the training nights is 2,100.


@dataclass(frozen=True)
class Trace:
    """A whole number of minutes of one signal."""

    #: Of shape (n_samples, len(COLUMNS)), all finite.
    values: np.ndarray
    #: For each minute, whether it is neither noise nor a fixed heart rate.
    plausible: np.ndarray


def read_trace(recording: Recording, signal: str) -> Trace:
    """Return the trace of a night's ``"heartbeat"`` or ``"oximetry"``."""
    if signal == "oximetry":
        return oximetry_trace(spo2_of(recording), recording.duration)
    return heartbeat_trace(beats_of(recording), recording.duration)


def spo2_of(recording: Recording) -> Signal:
    """Return a night's SpO2 channel."""
    name = find_channel("spo2", recording.signals, f"Recording {recording.name!r}")
    return recording.signals[name]


def beats_of(recording: Recording) -> np.ndarray:
    """Return a night's beat times. The beat detector is imported only if it is needed."""
    if recording.beats is not None:
        return recording.beats
    from sleepapnea.preprocessing.beats import beat_times

    return beat_times(recording)


def network_input(values: np.ndarray) -> np.ndarray:
    """Compress the large values of traces of shape (..., n_samples, 5), and blank their gaps."""
    present = values[..., 4:]
    compressed = np.arcsinh(values[..., :4] * np.array([20, 1, 0.7, 10], np.float32))
    return np.concatenate([compressed * present, 1 - present], axis=-1)


def desaturation(recording: Recording) -> np.ndarray:
    """Return for each second how far SpO2 is about to be below its last 40 s.

    That is 0 at 1 point and 1 at 4, or NaN. It is moved back to where the heart shows the event.
    """
    trace = read_trace(recording, "oximetry")
    spo2 = smooth(30 * (trace.values[:, 0] + trace.values[:, 3]), 2)
    peak = sliding_window_view(np.pad(spo2, (40, 0), mode="edge"), 41).max(axis=1)
    falls = np.where(trace.values[:, 4] > 0, np.clip((peak - spo2 - 1) / 3, 0, 1), np.nan)
    return np.r_[falls[_DESATURATION_LAG:], np.full(_DESATURATION_LAG, np.nan)]


def smooth(x: np.ndarray, sigma: float) -> np.ndarray:
    """Return a Gaussian average of a series, with `sigma` in samples."""
    half = int(4 * sigma)
    kernel = np.exp(-0.5 * (np.arange(-half, half + 1) / sigma) ** 2)
    return np.convolve(np.pad(x, half, mode="symmetric"), kernel / kernel.sum(), mode="valid")


def heartbeat_trace(beats: np.ndarray, duration: float) -> Trace:
    """Return the trace of the logarithm of the RR interval, from beat times in seconds."""
    rate, minutes = RATES["heartbeat"], count_epochs(duration, 60)
    grid = (np.arange(minutes * 60 * rate) + 0.5) / rate
    times, rr = sinus_intervals(beats)
    present = is_covered(times, grid)
    if not present.any():
        return _empty(minutes, rate)
    series = np.interp(grid, times, np.log(rr))
    swing, relative, level = _split(series, present, rate, floor=0.003)
    slope = np.gradient(series)
    slope /= np.median(np.abs(slope[present])) + 0.001

    jumps = np.interp(grid, times, np.abs(np.diff(np.log(rr), prepend=np.log(rr[0]))))
    # What survives of noise looks smooth, so the limit falls with the share that survived.
    is_normal = (np.diff(times, prepend=-np.inf) < 1.01 * rr)[np.searchsorted(times[:-1], grid)]
    survived = np.maximum(_local_mean(is_normal, present, rate), 0.45)
    plausible = _local_mean(jumps, present, rate) < _MAX_RR_JUMP * survived
    plausible &= _local_mean(smooth(swing, 2 * rate) ** 2, present, rate) > _MIN_RR_SWING**2
    return Trace(np.stack([swing, relative, slope, level, present], 1, dtype=np.float32), plausible)


def oximetry_trace(signal: Signal, duration: float) -> Trace:
    """Return the trace of SpO2 at any rate, in percent or as a fraction."""
    minutes = count_epochs(duration, 60)
    spo2 = _each_second(signal, minutes * 60)
    seconds, present = np.arange(len(spo2)), np.isfinite(spo2)
    for start, stop in runs(np.abs(np.diff(spo2)) < 1e-6):
        if stop - start >= _FROZEN:
            present[start : stop + 1] = False
    if not present.any():
        return _empty(minutes, 1)
    raw = np.interp(seconds, seconds[present], spo2[present])
    jitter = _local_mean(np.abs(np.diff(np.pad(raw, 1, mode="edge"), 2)), present, 1)
    present &= np.abs(raw - running_quantile(raw, 9)) <= _MAX_SPO2_JUMP
    if not present.any():
        return _empty(minutes, 1)
    series = np.interp(seconds, seconds[present], spo2[present])
    for start, stop in runs(~present):
        present[start:stop] = stop - start <= _MAX_BRIDGED
    swing, relative, level = _split(series, present, 1, floor=0.2)
    columns = [swing / 30, relative, 3 * np.gradient(smooth(series, 1.5)), level / 30, present]
    return Trace(np.stack(columns, 1, dtype=np.float32), jitter < _MAX_SPO2_JITTER)


def _each_second(signal: Signal, n_seconds: int) -> np.ndarray:
    """Return SpO2 in percent for each second, with NaN where there is no steady reading."""
    data = signal.data
    if np.sum((data > 0.4) & (data <= 1.005)) > np.sum(data > 1.005):
        data = data * 100
    # Up to five samples a second are enough for its median, whatever the rate.
    count = 5 if signal.sfreq > 1 else 1
    at = ((np.arange(n_seconds * count) + 0.5) / count * signal.sfreq).astype(int)
    samples = np.append(data, np.nan)[np.minimum(at, len(data))].reshape(n_seconds, count)
    samples[~((samples >= _SPO2_RANGE[0]) & (samples <= _SPO2_RANGE[1]))] = np.nan
    samples.sort(axis=1)  # NaN goes last.
    last, rows = np.isfinite(samples).sum(axis=1) - 1, np.arange(n_seconds)
    steady = samples[rows, last] - samples[:, 0] <= _MAX_SPO2_JUMP
    return np.where(steady, samples[rows, last // 2], np.nan).astype(float)


def _split(
    series: np.ndarray, present: np.ndarray, rate: int, floor: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the swing, the swing against that of the night's median minute, and the level."""
    level = smooth(series, 60 * rate)
    swing = series - level
    share = present.reshape(-1, 60 * rate).mean(axis=1)
    usual = np.median(swing.reshape(-1, 60 * rate).std(axis=1)[share > share.max() / 2])
    return swing, swing / (usual + floor), level - np.median(series[present])


def _local_mean(values: np.ndarray, present: np.ndarray, rate: int) -> np.ndarray:
    """Return the mean of what is present in each minute, as a median with its two neighbours."""
    total, count = (x.reshape(-1, 60 * rate).sum(axis=1) for x in (values * present, present))
    return running_quantile(total / np.maximum(count, 1), 3)


def _empty(minutes: int, rate: int) -> Trace:
    values = np.zeros((minutes * 60 * rate, len(COLUMNS)), np.float32)
    return Trace(values, np.zeros(minutes, bool))
