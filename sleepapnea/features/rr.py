"""Heart rate variability in windows of a night, from beat times in seconds."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import gaussian_filter1d
from scipy.special import entr

TIME_MEASURES = ("mean_rr", "relative_rr", "sdnn", "cv", "rmssd", "pnn50", "skewness", "kurtosis")
BANDS = {  # Hz. Runs of apneas repeat every 25 to 100 s, which the two middle bands split.
    "vlf": (0.0033, 0.01),
    "slow_cycle": (0.01, 0.022),
    "fast_cycle": (0.022, 0.04),
    "lf": (0.04, 0.15),
    "hf": (0.15, 0.4),
}
_SHARES = tuple(f"{band}_share" for band in BANDS)
SPECTRAL_MEASURES = (*BANDS, *_SHARES, "lf_hf", "peak_frequency", "hf_entropy")
CYCLE_MEASURES = (
    "cycle_repeat",
    "cycle_reversal",
    "cycle_kurtosis",
    "slope_skewness",
    "slope_kurtosis",
    "rsa_variation",
)
MEASURES = (*TIME_MEASURES, *SPECTRAL_MEASURES, *CYCLE_MEASURES, "coverage")
#: With the Task Force's very low frequency band, which is the sum of the first three `BANDS`.
COLUMNS = (*MEASURES, "vlf_standard")

#: Those that say how the rhythm changes, but not how fast or variable this person's heart is.
SHAPE_MEASURES = tuple(
    name
    for name in MEASURES
    if name not in ("mean_rr", "sdnn", "cv", "rmssd", "pnn50", *BANDS, "coverage")
)

_RATE = 2  # Hz, of the evenly sampled RR series.
_MIN_COVERAGE = 0.25  # Share of a window that normal intervals must fill.
_MIN_INTERVALS = 4
_FLOOR = 1e-12  # s^2 of variance. Below it a heart is perfectly steady, and its ratios are 0.


def window_measures(
    times: np.ndarray, rr: np.ndarray, centres: np.ndarray, length: float
) -> np.ndarray:
    """Return `COLUMNS` for windows of `length` seconds, as (n_windows, n_measures).

    `times` has the beat that ends each interval of `rr`, which is from `normal_intervals`.
    """
    table = np.full((len(centres), len(MEASURES)), np.nan)
    normal = ~np.isnan(rr)
    start = centres - length / 2
    first, last = np.searchsorted(times, [start, start + length])
    count, seconds = (_sums(x, first, last) for x in (normal, rr))
    table[:, -1] = np.minimum(seconds / length, 1)
    usable = (count >= _MIN_INTERVALS) & (seconds >= _MIN_COVERAGE * length)
    if usable.any():
        series, slow, fast = _even_windows(times[normal], rr[normal], start[usable], length)
        table[usable, :-1] = np.column_stack(
            [
                _time_measures(rr, first[usable], last[usable]),
                _spectral_measures(series),
                _cycle_measures(slow, fast),
            ]
        )
    first_band = MEASURES.index("vlf")
    return np.column_stack([table, table[:, first_band : first_band + 3].sum(axis=1)])


def quantiles(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return the share of its column of `reference` that each value exceeds. Ties count half."""
    result = np.full(values.shape, np.nan)
    for column, x, known in zip(result.T, values.T, reference.T, strict=True):
        known, present = np.sort(known[~np.isnan(known)]), ~np.isnan(x)
        if len(known):
            ranks = [np.searchsorted(known, x[present], side) for side in ("left", "right")]
            column[present] = sum(ranks) / (2 * len(known))
    return result


def _sums(values: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Return the sum of each ``values[first:last]``, without its NaN."""
    total = np.r_[0, np.nancumsum(values)]
    return total[last] - total[first]


def _time_measures(rr: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    typical = np.nanmedian(rr)
    x = rr - typical  # Raw moments about a nearby point lose little to rounding.
    count = _sums(~np.isnan(x), first, last)
    m1, m2, m3, m4 = (_sums(p, first, last) / count for p in (x, x * x, x * x * x, (x * x) ** 2))
    variance = np.maximum(m2 - m1**2, 0)
    varies = variance > 1e-6  # A paced heart has no shape to measure.
    spread = np.where(varies, variance, 1)
    skewness = (m3 - 3 * m1 * m2 + 2 * m1**3) / spread**1.5
    kurtosis = (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / spread**2 - 3
    mean, sdnn = m1 + typical, np.sqrt(variance * count / (count - 1))

    step = np.diff(rr)
    steps = _sums(~np.isnan(step), first, last - 1)
    steps = np.where(steps > 0, steps, np.nan)
    rmssd = np.sqrt(_sums(step**2, first, last - 1) / steps)
    pnn50 = _sums(np.abs(step) > 0.05 + 1e-9, first, last - 1) / steps
    shape = varies * skewness, varies * kurtosis
    return np.column_stack([mean, mean / typical, sdnn, sdnn / mean, rmssd, pnn50, *shape])


def _even_windows(
    times: np.ndarray, rr: np.ndarray, start: np.ndarray, length: float
) -> list[np.ndarray]:
    """Return windows of the evenly sampled RR series, of its slow part, and of its fast ripple.

    The slow part keeps cycles of about 20 to 200 s. The ripple is the size of what breathing adds.
    """

    def smooth(series: np.ndarray, seconds: float) -> np.ndarray:
        return gaussian_filter1d(series, seconds * _RATE, mode="nearest")

    n_samples = max(4, round(length * _RATE))
    margin = n_samples + 200 * _RATE  # The grid depends on the night alone, not on the epochs.
    origin = int(times[0] * _RATE) - margin
    series = np.interp(np.arange(origin, times[-1] * _RATE + margin) / _RATE, times, rr)
    slow = smooth(series, 2)
    traces = series, slow - smooth(slow, 20), smooth(np.abs(series - smooth(series, 1.5)), 3)
    first = np.round(start * _RATE).astype(int) - origin
    return [sliding_window_view(trace, n_samples)[first] for trace in traces]


def _spectral_measures(windows: np.ndarray) -> np.ndarray:
    taper = np.hanning(windows.shape[1] + 1)[:-1]
    n_fft = fft.next_fast_len(max(len(taper), 512), real=True)  # A few frequencies in every band.
    freqs = fft.rfftfreq(n_fft, 1 / _RATE)
    freqs = freqs[freqs < BANDS["hf"][1]]
    spectrum = fft.rfft(_centre(windows) * taper, n_fft)[:, : len(freqs)]
    power = np.abs(spectrum) ** 2 * (2 / (n_fft * np.sum(taper**2)))
    parts = [power[:, (freqs >= low) & (freqs < high)] for low, high in BANDS.values()]
    bands = np.column_stack([part.sum(axis=1) for part in parts])
    shares = bands / np.maximum(bands.sum(axis=1, keepdims=True), _FLOOR)
    hf = np.maximum(bands[:, -1], _FLOOR)
    above = freqs >= BANDS["slow_cycle"][0]
    peak = freqs[above][power[:, above].argmax(axis=1)]
    entropy = entr(parts[-1] / hf[:, None]).sum(axis=1) / np.log(parts[-1].shape[1])
    return np.column_stack([bands, shares, bands[:, -2] / hf, peak, entropy])


def _cycle_measures(slow: np.ndarray, ripple: np.ndarray) -> np.ndarray:
    """Measure the cyclic variation of heart rate: a slow fall in each apnea, then a sharp rise."""
    slow = _centre(slow)
    n_fft = fft.next_fast_len(slow.shape[1] + 90 * _RATE, real=True)
    correlation = fft.irfft(np.abs(fft.rfft(slow, n_fft)) ** 2, n_fft)[:, : 90 * _RATE]
    correlation /= np.maximum(correlation[:, :1], _FLOOR)
    slope = _centre(np.diff(slow))
    return np.column_stack(
        [
            correlation[:, 25 * _RATE :].max(axis=1),
            correlation[:, 10 * _RATE : 50 * _RATE].min(axis=1),
            _shape(slow)[1],
            *_shape(slope),
            ripple.std(axis=1) / np.maximum(ripple.mean(axis=1), np.sqrt(_FLOOR)),
        ]
    )


def _centre(windows: np.ndarray) -> np.ndarray:
    return windows - windows.mean(axis=1, keepdims=True)


def _shape(centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the skewness and the excess kurtosis of each window."""
    square = centred * centred
    variance = square.mean(axis=1)
    varies, variance = variance > _FLOOR, np.maximum(variance, _FLOOR)
    third, fourth = (np.einsum("nt,nt->n", square, x) / x.shape[1] for x in (centred, square))
    return varies * third / variance**1.5, varies * (fourth / variance**2 - 3)
