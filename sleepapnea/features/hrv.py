"""The transformer for heart rate variability."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sleepapnea._parallel import progress
from sleepapnea._params import check_choice, check_positive
from sleepapnea.data.channels import match_channels
from sleepapnea.data.epochs import (
    Epochs,
    cut_blocks,
    finish_block,
    index_of,
    split_from,
    wrap_array,
)
from sleepapnea.data.index import EpochIndex
from sleepapnea.data.intervals import count_epochs
from sleepapnea.features.base import FeatureStep, check_measures
from sleepapnea.features.rr import COLUMNS, MEASURES, SHAPE_MEASURES, quantiles, window_measures
from sleepapnea.preprocessing.base import Input
from sleepapnea.preprocessing.beats import beat_times, detect_beats, find_lead, may_hold_lead
from sleepapnea.preprocessing.rr import normal_intervals


class HRVFeatures(FeatureStep):
    """Heart rate variability (HRV) in windows of several lengths, centred on each epoch.

    It takes ``X`` itself, and needs no `Epocher`. A night's own beat times are used if it has them.
    Otherwise `detect_beats` finds them in its ECG. Intervals that a missed, false or ectopic beat
    spoils are left out. If the rest fill less than a quarter of a window, all its measures but
    ``coverage`` are NaN. So use an estimator that takes NaN, or an imputer.
    :doc:`/guide/heartbeats` defines the measures.

    Parameters
    ----------
    windows : list of float, default=(60, 180, 420)
        Lengths in seconds. Windows reach beyond the epoch, within its own night.
    measures : {"all", "shape"} or list of str, default="all"
        ``"shape"`` leaves out the level and size of the rhythm, such as ``mean_rr`` and ``sdnn``.
        Those tell people apart better than they tell apnea.
    scale : {None, "night"}, default=None
        ``"night"`` gives each measure as its quantile among all epochs of the same night, from 0
        to 1, in columns that end in ``_quantile``. The ``"shape"`` measures are also kept
        unscaled. This does best on new people.
    channel : str, default="ecg"
        Name or kind of the channel in which to detect beats.
    sfreq : float, optional
        Sampling rate in Hz, for plain arrays of one ECG channel. In those, and in `Epochs` of ECG,
        a window cannot reach beyond its epoch.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> night = sa.Recording("night", beats=np.arange(0, 120, 0.8), events=[])
    >>> X, y, groups = sa.make_epochs([night], duration=60)
    >>> step = sa.HRVFeatures(windows=[60], measures=["mean_rr", "sdnn"])
    >>> step.set_output(transform="pandas").fit_transform(X).round(3)
       mean_rr_60s  sdnn_60s
    0          0.8       0.0
    1          0.8       0.0
    """

    _stateless = True
    _needs_rate = True

    def __init__(
        self,
        windows: Sequence[float] = (60, 180, 420),
        *,
        measures: str | Sequence[str] = "all",
        scale: str | None = None,
        channel: str = "ecg",
        sfreq: float | None = None,
    ) -> None:
        self.windows = windows
        self.measures = measures
        self.scale = scale
        self.channel = channel
        self.sfreq = sfreq

    def _table(self, data: Input) -> np.ndarray:
        data = self._source(data)
        table = np.empty((len(data), len(self._names([]))))
        if isinstance(data, EpochIndex):
            nights = progress(data.by_recording(), total=len(data.recordings), desc="HRVFeatures")
            for night, rows in nights:
                beats, half = beat_times(night, self.channel), data.duration / 2
                table[rows] = self._of_night(
                    beats,
                    data.onsets[rows] + half,
                    np.arange(count_epochs(night.duration, data.duration)) * data.duration + half,
                )
        else:
            for row, beats, span in self._beats_of_epochs(data):
                table[row] = self._measure(beats, np.array([span / 2]), span)
        return table

    def _names(self, channels: list[str]) -> list[str]:
        names = [f"{name}_{length:g}s" for length in self._lengths() for name in self._measures()]
        if self.scale is None:
            return names
        return [names[i] for i in self._unscaled()] + [f"{name}_quantile" for name in names]

    def _of_night(self, beats: np.ndarray, centres: np.ndarray, every: np.ndarray) -> np.ndarray:
        """Measure the epochs at `centres`, of a night whose epochs are at `every`."""
        if self.scale is None:
            return self._measure(beats, centres)
        times, place = np.unique(np.r_[centres, every], return_inverse=True)
        values, night = np.split(self._measure(beats, times)[place], [len(centres)])
        return np.hstack([values[:, self._unscaled()], quantiles(values, night)])

    def _measure(self, beats: np.ndarray, centres: np.ndarray, span: float = np.inf) -> np.ndarray:
        rr, columns = normal_intervals(beats), [COLUMNS.index(name) for name in self._measures()]
        parts = [window_measures(beats[1:], rr, centres, min(n, span)) for n in self._lengths()]
        return np.hstack([part[:, columns] for part in parts])

    def _lengths(self) -> list[float]:
        given = np.ravel(self.windows).tolist()
        lengths = [check_positive("Each window", length, "seconds") for length in given]
        if not lengths or len(set(lengths)) < len(lengths):
            raise ValueError(f"windows must be different lengths in seconds, got {self.windows!r}.")
        return lengths

    def _measures(self) -> list[str]:
        if isinstance(self.measures, str) and self.measures in ("all", "shape"):
            return list(MEASURES if self.measures == "all" else SHAPE_MEASURES)
        return check_measures(self.measures, COLUMNS)

    def _unscaled(self) -> np.ndarray:
        return np.flatnonzero(np.isin(self._measures() * len(self._lengths()), SHAPE_MEASURES))

    def _fit(self, data: Input) -> None:
        check_choice("scale", self.scale, [None, "night"])
        self._names([])
        if isinstance(source := self._source(data), Epochs) and index_of(source) is not None:
            span = source.shape[-1] / source.sfreq
            if cut := [length for length in self._lengths() if length > span]:
                warnings.warn(
                    f"HRVFeatures gets epochs of ECG that last {span:g} s, so its windows of {cut} "
                    "s are cut to that. Put it before Epocher, where it sees the whole night.",
                    stacklevel=3,
                )

    def _conform(self, data: Input) -> Input:
        # Beat times are the same whatever the lead and its rate, so nights need not be alike.
        if isinstance(data, EpochIndex):
            return data
        names, _ = self._layout(data)
        if isinstance(data, np.ndarray) and len(names) > 1:
            raise ValueError(f"HRVFeatures takes an array of one ECG channel, got {len(names)}.")
        return data if self.duration_ else super()._conform(data)

    def _source(self, data: Input) -> Input:
        """Return `data`, or the nights that it was cut from if the beats must come from those."""
        if isinstance(data, EpochIndex):
            return data
        nights = index_of(data)
        if self.scale is None and (nights is None or self._holds_lead(data)):
            return data
        if nights is None:
            raise ValueError(
                "HRVFeatures(scale='night') needs whole nights, but X is already cut into epochs. "
                "Give it the X of make_epochs, or use measures='shape' instead."
            )
        return nights

    def _holds_lead(self, epochs: Any) -> bool:
        """Tell whether epochs have the ECG itself, or a sub-band of it that was asked for."""
        if any(split_from(epochs)) and len(epochs.channels) > 1:
            return len(match_channels(self.channel, epochs.channels)) == 1
        return may_hold_lead(self.channel, epochs.channels)

    def _beats_of_epochs(self, data: Any) -> Iterator[tuple[int, np.ndarray, float]]:
        """Yield each epoch's position, its beats and its length in seconds."""
        names, (sfreq, *_) = self._layout(data)
        lead = find_lead(self.channel, names)
        epochs = data if isinstance(data, Epochs) else wrap_array(data, sfreq, names)
        for rows, windows in cut_blocks(epochs):
            for row, ecg in zip(rows, finish_block(epochs, windows)[:, lead], strict=True):
                yield row, detect_beats(ecg, sfreq), epochs.shape[-1] / sfreq
