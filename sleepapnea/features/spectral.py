"""Power in frequency bands."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.integrate import simpson

from sleepapnea._params import check_positive
from sleepapnea.data.epochs import Epochs
from sleepapnea.features.base import ChannelFeatures
from sleepapnea.preprocessing.operations import check_band, is_flat, name_bands

EEG_BANDS = {
    "delta": (0.5, 4.0),
    "theta": (4.0, 8.0),
    "alpha": (8.0, 13.0),
    "beta": (13.0, 30.0),
    "gamma": (30.0, 45.0),
}

_LOG_FLOOR = 1e-30  # Far below any real power, even of EEG in volts.


class WelchBandPower(ChannelFeatures):
    """Power in frequency bands: Welch's spectrum, integrated by Simpson's rule.

    The spectrum is that of `scipy.signal.welch` with Hann windows that overlap by half. A band
    takes the frequencies from its lower to its upper edge, both included. A flat epoch has power
    0. A band that holds fewer than two frequencies, because the epoch is too short, is NaN.

    Parameters
    ----------
    bands : dict of str to (low, high), or list of (low, high), optional
        Edges in Hz. By default delta 0.5-4, theta 4-8, alpha 8-13, beta 13-30 and gamma 30-45.
    window : float, default=4
        Seconds in a window: enough for two frequencies in each band. A shorter epoch is one window.
    relative : bool, default=False
        Give each band's share of the sum over the bands, in place of the signal's unit squared.
    log : bool, default=False
        Give the base-10 logarithm, which is -30 for no power.
    sfreq : float, optional
        Sampling rate in Hz, for plain arrays.

    Examples
    --------
    A sine of amplitude 2 has power 2, and at 10 Hz it is all alpha.

    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> sine = 2 * np.sin(2 * np.pi * 10 * np.arange(3000) / 100)
    >>> sa.WelchBandPower(sfreq=100).fit_transform([[sine]]).round()
    array([[0., 0., 2., 0., 0.]])
    """

    _stateless = True
    _needs_rate = True

    def __init__(
        self,
        bands: Mapping[str, tuple[float, float]] | list[tuple[float, float]] | None = None,
        *,
        window: float = 4,
        relative: bool = False,
        log: bool = False,
        sfreq: float | None = None,
    ) -> None:
        self.bands = bands
        self.window = window
        self.relative = relative
        self.log = log
        self.sfreq = sfreq

    def _bands(self) -> dict[str, tuple[float, float]]:
        bands = name_bands(EEG_BANDS if self.bands is None else self.bands)
        sfreq = min(self.sfreqs_)
        checked = {name: check_band(band, sfreq, f"{name} band,") for name, band in bands.items()}
        return {name: (low or 0, high or sfreq / 2) for name, (low, high) in checked.items()}

    def _measures(self) -> list[str]:
        sfreq, bands = min(self.sfreqs_), self._bands()
        n_window = max(1, round(check_positive("window", self.window, "seconds") * sfreq))
        _, weights = _design(sfreq, tuple(bands.values()), n_window)
        for (name, (low, high)), weight in zip(bands.items(), weights[0], strict=True):
            if np.isnan(weight):
                raise ValueError(
                    f"A window of {self.window:g} s cannot resolve the {name} band. Use "
                    f"window={np.ceil(2 / (high - low)):g} or more, and epochs as long."
                )
        prefix = "log_" * bool(self.log) + "relative_" * bool(self.relative)
        return [prefix + name for name in self._bands()]

    def _compute(self, block: np.ndarray, epochs: Epochs) -> np.ndarray:
        n_window = max(1, round(self.window * epochs.sfreq))
        power = band_power(block, epochs.sfreq, tuple(self._bands().values()), n_window)
        if self.relative:
            total = np.nansum(power, axis=-1, keepdims=True)
            power /= np.where(total > 0, total, 1)
        return np.log10(np.maximum(power, _LOG_FLOOR)) if self.log else power


def band_power(
    data: np.ndarray, sfreq: float, bands: tuple[tuple[float, float], ...], n_window: int
) -> np.ndarray:
    """Turn samples along the last axis into the Welch power of each band."""
    n_window = min(n_window, data.shape[-1])
    taper, weights = _design(sfreq, bands, n_window)
    windows = sliding_window_view(data, n_window, axis=-1)[..., :: n_window - n_window // 2, :]
    tapered = windows - windows.mean(axis=-1, keepdims=True)
    tapered *= taper
    parts = fft.rfft(tapered)[..., : len(weights)].view(float)
    squares = np.einsum("...wf,...wf->...f", parts, parts)
    spectrum = (squares[..., ::2] + squares[..., 1::2]) / windows.shape[-2]
    spectrum[is_flat(data)] = 0
    return np.einsum("...f,fb->...b", spectrum, weights)


@lru_cache(maxsize=32)
def _design(
    sfreq: float, bands: tuple[tuple[float, float], ...], n_window: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the taper, and the weight of each squared Fourier coefficient in each band.

    Scaling to a density and Simpson's rule are both linear, so they fold into one matrix. It stops
    at the highest frequency that a band uses.
    """
    taper = np.hanning(n_window + 1)[:-1] if n_window > 1 else np.ones(1)
    freqs = fft.rfftfreq(n_window, 1 / sfreq)
    bins = np.arange(len(freqs))
    density = np.where((bins == 0) | (2 * bins == n_window), 1, 2) / (sfreq * np.sum(taper**2))
    weights = np.zeros((len(freqs), len(bands)))
    for column, (low, high) in zip(weights.T, bands, strict=True):
        inside = np.flatnonzero((freqs >= low - 1e-9) & (freqs <= high + 1e-9))
        if len(inside) < 2:
            column[0] = np.nan
        else:
            column[inside] = _simpson_weights(len(inside)) * density[inside] * freqs[1]
    return taper, weights[: np.flatnonzero(weights.any(axis=1))[-1] + 1]


def _simpson_weights(n_points: int) -> np.ndarray:
    """Return the weights of SciPy's rule. Those in the middle repeat, so a few points give all."""
    short = min(n_points, 8 + n_points % 2)
    weights = simpson(np.eye(short))
    return np.r_[weights[:1], np.tile([4 / 3, 2 / 3], (n_points - short) // 2), weights[1:]]
