"""Finding heartbeats in an ECG."""

import warnings
from functools import cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from sleepapnea._parallel import thread_map
from sleepapnea.data.artefacts import flat_runs
from sleepapnea.data.channels import channel_kind, find_channel, match_channels
from sleepapnea.data.intervals import merge, runs
from sleepapnea.data.recording import Recording
from sleepapnea.data.signal import Signal
from sleepapnea.preprocessing.rr import is_plausible, running_quantile

_QRS_BAND = (5, 30)  # Hz
_MAX_BRIDGED = 0.05  # s of missing samples that are too few to hide a beat.
_MIN_STRETCH = 2.5  # s. The detector learns its thresholds from the first two.
_PIECE = 600  # s after which the detector starts afresh, so that one artefact cannot derail it.
_LEAD_IN = 10  # s that a piece shares with each neighbour.
_REFRACTORY = 0.2  # s
_AROUND = np.linspace(-0.75, 0.75, 31)  # s from a beat, where the level between beats is read.
_RUN = 25  # Beats that are judged together.


def detect_beats(ecg: ArrayLike, sfreq: float) -> np.ndarray:
    """Find the R peaks of an ECG.

    This is SleepECG's Pan-Tompkins detector, with guards. Flat and missing stretches give no
    beats, and nor does noise in which no QRS complexes stand out. The unit and the polarity of the
    signal do not matter, and the time taken grows in proportion to its length.

    Parameters
    ----------
    ecg : array-like of shape (n_samples,)
        One lead. NaN marks missing data.
    sfreq : float
        Sampling rate in Hz, above 60.

    Returns
    -------
    ndarray of shape (n_beats,)
        Times in seconds, interpolated between samples.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> night = sa.datasets.simulate_cohort(1, duration=60, channels=["ECG"])[0]
    >>> beats = sa.detect_beats(night.signals["ECG"].data, 100)
    >>> np.allclose(beats[:50], night.beats[:50], atol=0.01)
    True
    """
    from sleepapnea.preprocessing.operations import bridge_gaps

    data, missing = bridge_gaps(Signal(ecg, sfreq).data)
    if sfreq <= 2 * _QRS_BAND[1]:
        raise ValueError(
            f"Beat detection needs an ECG sampled above {2 * _QRS_BAND[1]} Hz, got {sfreq:g} Hz. "
            "Use a faster channel, or give the beat times."
        )
    gaps = runs(missing) if missing.any() else np.empty((0, 2))
    gaps = gaps[gaps[:, 1] - gaps[:, 0] > _MAX_BRIDGED * sfreq]
    dead = merge(np.concatenate([gaps, _flat_stretches(data, round(1.5 * sfreq))]))
    live = np.r_[0, dead.ravel(), len(data)].astype(int).reshape(-1, 2)

    size, lead = round(_PIECE * sfreq), round(_LEAD_IN * sfreq)
    pieces = [  # The samples to read, and those to answer for.
        (max(first, start - lead), min(last, start + size + lead), start, start + size)
        for first, last in live
        if last - first >= _MIN_STRETCH * sfreq
        for start in range(first, last, size)
    ]
    if not pieces:
        return np.empty(0)
    signals = [data[first:last] for first, last, _, _ in pieces]
    sample = signals[:: max(1, len(signals) // 20)]
    sign = -1 if sum(_skewness(_qrs_band(x[: size // 10], sfreq)) for x in sample) < 0 else 1
    found = thread_map(partial(_detect, sfreq=sfreq, sign=sign), signals)
    kept = [
        first + peaks[(first + peaks >= start - 1) & (first + peaks < stop)]
        for peaks, (first, _, start, stop) in zip(found, pieces, strict=True)
    ]
    times = np.sort(np.concatenate(kept)) / sfreq
    return times[np.diff(times, prepend=-np.inf) > _REFRACTORY]


def beat_times(recording: Recording, channel: str = "ecg") -> np.ndarray:
    """Return a night's annotated beats, or else those detected in `channel`, in seconds."""
    if recording.beats is not None:
        return check_beat_times(recording.beats)
    where = f"Recording {recording.name!r}, which has no beat times,"
    signal = recording.signals[find_channel(channel, recording.signals, where)]
    return detect_beats(signal.data, signal.sfreq)


def may_hold_lead(channel: str, names: list[str]) -> bool:
    """Tell whether epochs have the ECG `channel`, or a lone channel that could be an ECG."""
    alone = len(names) == 1 and channel_kind(names[0]) in (None, "ecg")
    return alone or bool(match_channels(channel, names))


def find_lead(channel: str, names: list[str]) -> int:
    """Return the position of the ECG among the channels of epochs."""
    if len(names) == 1 and may_hold_lead(channel, names):
        return 0
    return names.index(find_channel(channel, names, "X"))


def check_beat_times(beats: np.ndarray) -> np.ndarray:
    """Return `beats`, with a warning if they cannot be in seconds."""
    if len(beats) > 100 and not is_plausible(rr := np.diff(beats)).any():
        warnings.warn(
            f"Beats that are {np.median(rr):g} s apart are no heart's, so nothing can be measured "
            "from them. Give beat times in seconds.",
            stacklevel=2,
        )
    return beats


def r_amplitudes(ecg: np.ndarray, sfreq: float, beats: np.ndarray) -> np.ndarray:
    """Return how far each R peak is from the median of the 0.6 s around it.

    The peak is sought within 80 ms of the beat, because annotators' marks may lie beside it. It
    points the way that most do, so an inverted lead gives the same heights.
    """
    if len(beats) == 0 or len(ecg) == 0:
        return np.full(len(beats), np.nan)
    centres = np.round(beats * sfreq).astype(int)[:, None]
    near = np.arange(-round(0.08 * sfreq), round(0.08 * sfreq) + 1)
    around = np.round(np.linspace(-0.3, 0.3, 31) * sfreq).astype(int)
    baseline = np.median(ecg.take(centres + around, mode="clip"), axis=1, keepdims=True)
    complexes = ecg.take(centres + near, mode="clip") - baseline
    up, down = complexes.max(axis=1), -complexes.min(axis=1)
    heights = up if np.sum(up > down) >= np.sum(up < down) else down
    return np.where(centres[:, 0] < len(ecg), heights, np.nan)


def _flat_stretches(data: np.ndarray, min_samples: int) -> np.ndarray:
    """Return `flat_runs`, looking closely only where every tenth sample stays the same."""
    near = 10 * flat_runs(data[::10], min_samples // 10) + [-10, 0]
    found = [a + flat_runs(data[a:b], min_samples) for a, b in near.clip(0)]
    return np.concatenate([np.empty((0, 2), int), *found])


def _detect(ecg: np.ndarray, sfreq: float, sign: int) -> np.ndarray:
    """Return the beats of one live piece, in fractional samples."""
    from sleepecg import detect_heartbeats

    ecg = ecg - ecg[0]
    start = int(np.argmax(ecg != 0))  # The detector skips a flat start, and needs 2 s after it.
    if ecg[start] == 0 or len(ecg) - start < 2.1 * sfreq:
        return np.empty(0)
    ecg *= sign / max(ecg.max(), -ecg.min())
    peaks = detect_heartbeats(ecg, sfreq)
    peaks = peaks[(peaks > 0) & (peaks < len(ecg) - 1)]
    qrs = _qrs_band(ecg, sfreq)
    peaks = peaks[_are_beats(peaks, ecg, np.abs(qrs, dtype=np.float32), sfreq)]
    before, top, after = qrs[peaks - 1], qrs[peaks], qrs[peaks + 1]
    curvature = np.minimum(before - 2 * top + after, -1e-12)
    return peaks + np.clip((before - after) / (2 * curvature), -0.5, 0.5)


def _are_beats(peaks: np.ndarray, ecg: np.ndarray, size: np.ndarray, sfreq: float) -> np.ndarray:
    """Tell beats from the peaks that the detector finds in noise. `size` is the rectified QRS band.

    A run of beats either towers over the level between them, or keeps a steady rhythm. The peaks
    of noise do neither: they are about 3 times that level, and their intervals jump by a third.
    """
    if len(peaks) < 3:
        return np.zeros(len(peaks), dtype=bool)
    near = np.arange(-round(0.05 * sfreq), round(0.05 * sfreq) + 1)
    height = size.take(near[:, None] + peaks, mode="clip").max(axis=0)
    around = np.round(_AROUND * sfreq).astype(int)
    level = np.sort(size.take(peaks[:, None] + around, mode="wrap"), axis=1)[:, len(around) // 2]
    prominence = running_quantile(height / np.maximum(level, 1e-12), _RUN)
    usual_height = running_quantile(height, _RUN)

    steps = np.abs(ecg[1::7] - ecg[:-1:7])
    resolution = steps.min(initial=1, where=steps > 0)  # A dead lead flickers by this much.
    clear = (prominence > 7) & (usual_height > 2 * resolution)
    rr = np.diff(peaks)
    # Noise can fire as fast as the detector allows, which is steady, but no sleeper's pulse.
    jumps = np.where(rr[1:] > 0.33 * sfreq, np.abs(np.diff(rr)) / rr[1:], 1)
    jumps = running_quantile(jumps, _RUN).take(np.arange(-1, len(peaks) - 1), mode="clip")
    steady = (prominence > 2.5) & (jumps < 0.05)
    # In a pause the detector lowers its threshold until it finds something, however small.
    return (clear | steady) & (height > 0.2 * usual_height)


def _qrs_band(ecg: np.ndarray, sfreq: float) -> np.ndarray:
    """Filter as a product of matrices, a block of samples to a row, which is the fastest way."""
    matrix = _qrs_matrix(sfreq)
    width, block = matrix.shape
    half = (width - block) // 2
    padded = np.concatenate([np.full(half, ecg[0]), ecg, np.full(half + block, ecg[-1])])
    return (sliding_window_view(padded, width)[::block].copy() @ matrix).ravel()[: len(ecg)]


@cache
def _qrs_matrix(sfreq: float) -> np.ndarray:
    """Return the detector's own zero-phase filter, shifted by a sample from column to column."""
    from scipy.linalg import convolution_matrix
    from scipy.signal import butter, sosfiltfilt, unit_impulse

    middle, half = round(sfreq), round(0.16 * sfreq)
    sections = butter(2, _QRS_BAND, "bandpass", fs=sfreq, output="sos")
    response = sosfiltfilt(sections, unit_impulse(2 * middle + 1, "mid"))
    taps = response[middle - half : middle + half + 1]
    taps = (taps + taps[::-1]) / 2 - taps.mean()  # Exactly symmetric, and blind to an offset.
    return convolution_matrix(taps, 2 * half)


def _skewness(qrs: np.ndarray) -> float:
    """Return from -1 to 1 how far the peaks point upwards."""
    scaled = qrs / (np.abs(qrs).max() or 1)
    cubes = scaled * scaled * scaled
    return cubes.sum() / (np.abs(cubes).sum() or 1)
