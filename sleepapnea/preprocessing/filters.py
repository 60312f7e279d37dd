"""Zero-phase filters and detrending."""

import warnings
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

from sleepapnea._params import check_choice, check_count, check_positive
from sleepapnea.preprocessing import operations as ops
from sleepapnea.preprocessing.base import Input
from sleepapnea.preprocessing.selection import Channels
from sleepapnea.preprocessing.signal_step import Operation, SignalStep


class BandpassFilter(SignalStep):
    """Keep one band of frequencies, or the sum of several, without shifting anything in time.

    Before `Epocher` it filters the continuous night, so epochs have no edge effects. Missing
    samples are bridged by a straight line for filtering, and are NaN again afterwards.

    Parameters
    ----------
    low : float or None, default=0.5
        Lower edge in Hz. None makes a low-pass filter.
    high : float or None, default=45
        Upper edge in Hz. None makes a high-pass filter.
    bands : list of (low, high), optional
        Filter with each of these in place of `low` and `high`, and add the results.
    splits : list of float, default=()
        Cut the band from `low` to `high` at these frequencies, filter with each part, and add the
        results. Frequencies outside the band are skipped.
    method : {"butter", "fir"}, default="butter"
        A Butterworth filter run forwards and backwards, as `scipy.signal.sosfiltfilt`, or a
        centred Hamming-window filter whose length follows from the edges. Either halves the
        amplitude at an edge.
    order : int, default=4
        Order of the Butterworth design.
    channels : str, int or list, optional
        Names, kinds or positions of the channels to filter. The others pass unchanged.
    sfreq : float, optional
        Sampling rate in Hz, for plain arrays.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> time = np.arange(3000) / 100
    >>> slow, fast = np.sin(2 * np.pi * 2 * time), np.sin(2 * np.pi * 30 * time)
    >>> out = sa.BandpassFilter(20, 40, sfreq=100).fit_transform([[slow + fast]])
    >>> np.allclose(out[0, 0, 100:-100], fast[100:-100], atol=0.01)
    True
    """

    splits: Sequence[float] = ()  # For a step that release 0.1 saved.
    _stateless = True
    _needs_rate = True

    def __init__(
        self,
        low: float | None = 0.5,
        high: float | None = 45,
        *,
        bands: Sequence[ops.Band] | None = None,
        splits: Sequence[float] = (),
        method: str = "butter",
        order: int = 4,
        channels: Channels = None,
        sfreq: float | None = None,
    ) -> None:
        self.low = low
        self.high = high
        self.bands = bands
        self.splits = splits
        self.method = method
        self.order = order
        self.channels = channels
        self.sfreq = sfreq

    def _fit(self, data: Input) -> None:
        edges_set = self.low not in (None, 0.5) or self.high not in (None, 45)
        if self.bands is not None and (edges_set or len(self.splits)):
            warnings.warn(
                "BandpassFilter ignores low, high and splits when bands is given. Give either.",
                stacklevel=3,
            )
        super()._fit(data)

    def _bands(self, sfreq: float) -> Sequence[ops.Band]:
        if self.bands is not None:
            return self.bands
        [(low, high)] = ops.name_bands([(self.low, self.high)]).values()
        splits = {check_positive("Each of splits", split, "Hz") for split in self.splits}
        inside = sorted(split for split in splits if (low or 0) < split < (high or sfreq / 2))
        return list(pairwise([low, *inside, high]))

    def _operation(self, sfreq: float, channel: int) -> Operation:
        check_choice("method", self.method, ["butter", "fir"])
        check_count("order", self.order)
        named = ops.name_bands(self._bands(sfreq))
        name = f"band for {self.channels_[channel]!r},"
        bands = [ops.check_band(band, sfreq, name) for band in named.values()]
        if self.method == "fir":
            return partial(ops.around_gaps, partial(ops.fir_filter, ops.fir_taps(bands, sfreq)))
        filters = [ops.butter_sections(band, sfreq, self.order) for band in bands]
        return partial(ops.around_gaps, partial(ops.iir_filter, filters))


class NotchFilter(SignalStep):
    """Remove one frequency, such as mains hum, without shifting anything in time.

    Missing samples stay missing, and make no others so.

    Parameters
    ----------
    freq : float, default=50
        Frequency in Hz. It may sit on the Nyquist frequency, but not above.
    quality : float, default=30
        `freq` divided by the width of the notch.
    channels : str, int or list, optional
        Names, kinds or positions of the channels to filter. The others pass unchanged.
    sfreq : float, optional
        Sampling rate in Hz, for plain arrays.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> hum = np.sin(2 * np.pi * 50 * np.arange(2000) / 200)
    >>> out = sa.NotchFilter(50, sfreq=200).fit_transform([[hum]])
    >>> print(np.abs(out[..., 500:-500]).max() < 0.001)
    True
    """

    _stateless = True
    _needs_rate = True

    def __init__(
        self,
        freq: float = 50,
        *,
        quality: float = 30,
        channels: Channels = None,
        sfreq: float | None = None,
    ) -> None:
        self.freq = freq
        self.quality = quality
        self.channels = channels
        self.sfreq = sfreq

    def _operation(self, sfreq: float, channel: int) -> Operation:
        freq = check_positive("freq", self.freq, "Hz")
        if freq > sfreq / 2:
            raise ValueError(
                f"The notch at {freq:g} Hz is above the Nyquist frequency of "
                f"{self.channels_[channel]!r}, {sfreq / 2:g} Hz. Leave the notch out, or name the "
                "faster channels with channels=."
            )
        sections = ops.notch_sections(freq, sfreq, check_positive("quality", self.quality))
        return partial(ops.around_gaps, partial(ops.iir_filter, [sections]))


class Detrend(SignalStep):
    """Subtract a straight line: from each night before `Epocher`, from each epoch after it.

    Missing samples stay missing, and make no others so.

    Parameters
    ----------
    trend : {"linear", "constant"}, default="linear"
        The least-squares line, or only the mean.
    channels : str, int or list, optional
        Names, kinds or positions of the channels to change. The others pass unchanged.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> sa.Detrend().fit_transform([[[0, 4, 2]]])
    array([[[-1.,  2., -1.]]])
    """

    _stateless = True

    def __init__(self, trend: str = "linear", *, channels: Channels = None) -> None:
        self.trend = trend
        self.channels = channels

    def _operation(self, sfreq: float | None, channel: int) -> Operation:
        check_choice("trend", self.trend, ["linear", "constant"])
        return partial(ops.around_gaps, partial(ops.detrend, linear=self.trend == "linear"))
