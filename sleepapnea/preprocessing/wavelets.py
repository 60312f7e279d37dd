"""Splitting signals into wavelet sub-bands, and wavelet denoising."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pywt

from sleepapnea._params import check_choice, check_count
from sleepapnea.data.epochs import Epochs
from sleepapnea.preprocessing import operations as ops
from sleepapnea.preprocessing.base import Input
from sleepapnea.preprocessing.epocher import EpochStep
from sleepapnea.preprocessing.selection import Channels
from sleepapnea.preprocessing.signal_step import Operation, SignalStep

_RHYTHMS = ["delta", "theta", "alpha", "beta", "gamma"]
_DELTA_EDGE = 4  # Hz


class DWTSubbands(EpochStep):
    """Split each channel into octave bands with the discrete wavelet transform.

    Each band is rebuilt as a signal at the original rate and becomes a channel, named like
    ``"C3A2:theta"``, from the slowest to the fastest. A channel's bands add up to the channel. A
    missing sample spoils the stretch of each band that its wavelets reach. An epoch shorter than
    those wavelets is still split, but is all edge effect.

    Parameters
    ----------
    wavelet : str, default="db4"
        A discrete wavelet of PyWavelets.
    level : int, optional
        Depth of the transform, giving ``level + 1`` bands named ``A4, D4, ... D1``. By default,
        the depth whose octaves come nearest to the five EEG rhythms: 4 at 100 and 128 Hz, 5 at
        200 and 250 Hz. The bands are then named ``delta`` to ``gamma``, and gamma takes in any
        faster octaves.
    mode : str, default="symmetric"
        How PyWavelets extends the ends of an epoch.
    sfreq : float, optional
        Sampling rate in Hz, for plain arrays when `level` is not given.

    Attributes
    ----------
    level_ : int
        Depth of the transform.
    bands_ : dict of str to (float, float)
        The true edges of each band in Hz; in cycles per sample if the rate is unknown.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> subbands = sa.DWTSubbands(sfreq=100)
    >>> subbands.fit_transform(np.ones((8, 1, 3000))).shape
    (8, 5, 3000)
    >>> subbands.bands_["theta"]
    (3.125, 6.25)
    """

    _stateless = True

    def __init__(
        self,
        wavelet: str = "db4",
        level: int | None = None,
        *,
        mode: str = "symmetric",
        sfreq: float | None = None,
    ) -> None:
        self.wavelet = wavelet
        self.level = level
        self.mode = mode
        self.sfreq = sfreq

    @property
    def _needs_rate(self) -> bool:  # type: ignore[override]
        return self.level is None

    def _fit(self, data: Input) -> None:
        _check_wavelet(self.wavelet)
        check_choice("mode", self.mode, pywt.Modes.modes)
        nyquist = (self.sfreqs_[0] or 1) / 2
        if self.level is None:
            self.level_, names = round(np.log2(nyquist / _DELTA_EDGE)), _RHYTHMS
            if self.level_ < len(names) - 1:
                raise ValueError(
                    f"The gamma band is above the Nyquist frequency, {nyquist:g} Hz. Give level= "
                    "to split a signal this slow."
                )
        else:
            check_count("level", self.level)
            self.level_ = self.level
            names = [f"A{self.level}", *(f"D{i}" for i in range(self.level, 0, -1))]
        edges = [0.0, *(nyquist / 2 ** (self.level_ - i) for i in range(len(names) - 1)), nyquist]
        self.bands_ = {name: (edges[i], edges[i + 1]) for i, name in enumerate(names)}

    def _output_names(self, names: list[str]) -> list[str]:
        return [f"{name}:{band}" for name in names for band in self.bands_]

    def _transform_epochs(self, epochs: Epochs) -> Epochs:
        split_from = tuple(name for name in self.channels_ for _ in self.bands_)
        return replace(super()._transform_epochs(epochs), _split_from=split_from)

    def _epoch_operation(self, sfreq: Any) -> Operation:
        settings = {"wavelet": self.wavelet, "level": self.level_, "mode": self.mode}
        return partial(subbands, n_bands=len(self.bands_), **settings)


class WaveletDenoiser(SignalStep):
    """Remove broadband noise by shrinking small wavelet coefficients.

    The details are soft-thresholded at ``sigma * sqrt(2 ln n)`` (Donoho and Johnstone's universal
    threshold), where ``n`` is the number of samples and the noise level ``sigma`` is the median
    size of the finest details over 0.6745. After `Epocher`, each epoch has its own threshold.
    Missing samples stay missing.

    Parameters
    ----------
    wavelet : str, default="db4"
        A discrete wavelet of PyWavelets.
    level : int, default=4
        Depth of the transform. A signal too short for it gets the depth that fits.
    channels : str, int or list, optional
        Names, kinds or positions of the channels to clean. The others pass unchanged.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> clean = np.sin(np.arange(3000) / 50)
    >>> noisy = clean + np.random.default_rng(0).normal(0, 0.3, 3000)
    >>> print(np.std(sa.WaveletDenoiser().fit_transform([[noisy]]) - clean) < 0.1)
    True
    """

    _stateless = True

    def __init__(self, wavelet: str = "db4", level: int = 4, *, channels: Channels = None) -> None:
        self.wavelet = wavelet
        self.level = level
        self.channels = channels

    def _operation(self, sfreq: Any, channel: int) -> Operation:
        _check_wavelet(self.wavelet)
        check_count("level", self.level)
        return partial(ops.around_gaps, partial(shrink, wavelet=self.wavelet, level=self.level))


def subbands(block: np.ndarray, wavelet: str, level: int, mode: str, n_bands: int) -> np.ndarray:
    """Turn (epochs, channels, time) into (epochs, channels * n_bands, time), slowest first."""
    approximation, lengths, smooth = block, [], [block]
    for depth in range(1, level + 1):
        lengths.append(approximation.shape[-1])
        approximation = pywt.dwt(approximation, wavelet, mode)[0]
        if level - depth < n_bands - 1:
            rebuilt = approximation
            for length in reversed(lengths):
                rebuilt = pywt.idwt(rebuilt, None, wavelet, mode)[..., :length]
            smooth.append(rebuilt)
    # The transform is exact, so a detail is the difference between two successive smoothings.
    bands = np.diff(np.stack(smooth[::-1], axis=2), axis=2, prepend=0)
    flat = ops.is_flat(block)
    bands[flat] = 0
    bands[flat, 0] = block[flat]
    return bands.reshape(len(block), -1, block.shape[-1])


def shrink(data: np.ndarray, wavelet: str, level: int) -> np.ndarray:
    """Soft-threshold the wavelet details along the last axis."""
    n_times = data.shape[-1]
    level = min(level, pywt.dwt_max_level(n_times, wavelet))
    if level == 0:
        return data.copy()
    approximation, *details = pywt.wavedec(np.array(data), wavelet, level=level)
    sigma = np.median(np.abs(details[-1]), axis=-1, keepdims=True) / 0.6745
    threshold = sigma * np.sqrt(2 * np.log(n_times))
    details = [np.sign(d) * np.maximum(np.abs(d) - threshold, 0) for d in details]
    return pywt.waverec([approximation, *details], wavelet)[..., :n_times]


def _check_wavelet(name: str) -> None:
    if name not in pywt.wavelist(kind="discrete"):
        raise ValueError(f"Unknown wavelet {name!r}. Choose from pywt.wavelist(kind='discrete').")
