"""Entropies and fractal dimensions. Each takes rows of shape (n, n_times), finite and not flat."""

import numpy as np
from scipy import fft
from scipy.special import entr


def spectral_entropy(rows: np.ndarray) -> np.ndarray:
    """Return the Shannon entropy of the periodogram, in bits."""
    spectrum = fft.rfft(rows - rows.mean(axis=1, keepdims=True))
    power = spectrum.real**2 + spectrum.imag**2
    power[:, 1 : (rows.shape[1] + 1) // 2] *= 2
    return entr(power / power.sum(axis=1, keepdims=True)).sum(axis=1) / np.log(2)


def template_entropies(rows: np.ndarray, order: int, tolerance: float) -> np.ndarray:
    """Return approximate and sample entropy, as (2, n), from one count of the matches.

    `tolerance` is in standard deviations of each row.
    """
    from sleepapnea.features.templates import count_matches

    rows = np.ascontiguousarray(rows)
    result = np.empty((2, len(rows)))
    n_long = rows.shape[1] - order
    radii = tolerance * rows.std(axis=1)
    for i, (x, ranked) in enumerate(zip(rows, np.argsort(rows, axis=1), strict=True)):
        short, long = count_matches(x, ranked, order, radii[i])
        result[0, i] = np.log(short).mean() - np.log(long).mean() - np.log1p(1 / n_long)
        # Sample entropy leaves out self-matches, and the last short template, which has no sequel.
        short_pairs = int(short.sum()) - 2 * int(short[-1]) + 1 - n_long
        long_pairs = int(long.sum()) - n_long
        ratio = short_pairs / long_pairs if long_pairs else n_long * (n_long - 1) / 2
        result[1, i] = np.log(ratio)
    return result


def higuchi_dimension(rows: np.ndarray, kmax: int) -> np.ndarray:
    """Return the slope of log curve length against log(1 / k), for steps k up to `kmax`."""
    n_times = rows.shape[1]
    steps = np.arange(1, kmax + 1)
    lengths = np.empty((len(rows), kmax))
    for k in steps:
        curve = np.arange(n_times - k) % k  # Which of the k curves each difference is on.
        weights = (n_times - 1) / (k**3 * ((n_times - 1 - curve) // k))
        distance = rows[:, k:] - rows[:, :-k]
        lengths[:, k - 1] = np.einsum("nt,t->n", np.abs(distance, out=distance), weights)
    scale = np.log(1 / steps)
    scale -= scale.mean()
    # A signal that repeats exactly within kmax samples has a curve of no length, and no slope.
    return np.sum(np.log(np.where(lengths > 0, lengths, np.nan)) * scale, 1) / np.sum(scale**2)


def by_antropy(rows: np.ndarray, measure: str) -> np.ndarray:
    """Return one of antropy's other measures, with its defaults."""
    import antropy

    function = {
        "permutation": antropy.perm_entropy,
        "svd": antropy.svd_entropy,
        "lziv": lambda x: antropy.lziv_complexity(x > np.median(x), normalize=True),
        "petrosian": antropy.petrosian_fd,
        "katz": antropy.katz_fd,
        "dfa": antropy.detrended_fluctuation,
        "hjorth_mobility": lambda x: antropy.hjorth_params(x)[0],
        "hjorth_complexity": lambda x: antropy.hjorth_params(x)[1],
        "zero_crossings": antropy.num_zerocross,
    }[measure]
    with np.errstate(divide="ignore", invalid="ignore"):
        values = np.array([function(x) for x in np.ascontiguousarray(rows)], dtype=float)
    return np.where(np.isfinite(values), values, np.nan)
