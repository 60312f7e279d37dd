"""The transformer for heart rate variability."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from sleepapnea._parallel import progress
from sleepapnea.data.channels import find_channel
from sleepapnea.data.epochs import Epochs, cut_blocks, finish_block, wrap_array
from sleepapnea.data.index import EpochIndex
from sleepapnea.data.signal import positive
from sleepapnea.features.base import check_measures
from sleepapnea.features.rr import MEASURES, SHAPE_MEASURES, window_measures
from sleepapnea.preprocessing.base import Input, Step
from sleepapnea.preprocessing.beats import beat_times, detect_beats
from sleepapnea.preprocessing.rr import normal_intervals


class HRVFeatures(Step):
    """Heart rate variability in windows of several lengths, centred on each epoch.

    It takes ``X`` itself, with no `Epocher`. A night's annotated beats are used if it has them;
    otherwise `detect_beats` finds them in its ECG, at whatever rate that has. Intervals that a
    missed, false or ectopic beat spoils are left out. Where the rest fill less than a quarter of a
    window, all its measures but ``coverage`` are NaN, so use an estimator that takes NaN, or an
    imputer. :doc:`/guide/features` defines the measures.

    Parameters
    ----------
    windows : list of float, default=(60, 180, 420)
        Lengths in seconds. Windows reach beyond the epoch, within its own night.
    measures : {"all", "shape"} or list of str, default="all"
        ``"shape"`` leaves out the level and size of the rhythm, such as ``mean_rr`` and ``sdnn``.
        They tell people apart better than they tell apnea, so in a small cohort a model does
        better on new people without them.
    channel : str, default="ecg"
        Name or kind of the channel in which to detect beats.
    sfreq : float, optional
        Sampling rate in Hz, for plain arrays of one ECG channel. In those, and in `Epochs`, a
        window cannot reach beyond its row.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> night = sa.Recording("night", beats=np.arange(0, 120, 0.8), events=[])
    >>> X, y, groups = sa.make_epochs([night], duration=60)
    >>> table = sa.HRVFeatures().set_output(transform="pandas").fit_transform(X)
    >>> table.shape, table["mean_rr_60s"].round(3).tolist()
    ((2, 84), [0.8, 0.8])
    """

    _needs_rate = True

    def __init__(
        self,
        windows: Sequence[float] = (60, 180, 420),
        *,
        measures: str | Sequence[str] = "all",
        channel: str = "ecg",
        sfreq: float | None = None,
    ) -> None:
        self.windows = windows
        self.measures = measures
        self.channel = channel
        self.sfreq = sfreq

    def transform(self, X: Any) -> np.ndarray:
        """Compute the features.

        Parameters
        ----------
        X : EpochIndex, Recording, Epochs or ndarray of shape (n_epochs, 1, n_times)
            The input.

        Returns
        -------
        ndarray of shape (n_epochs, n_windows * n_measures)
            All measures of the first window, then of the next.
        """
        data = self._input(X)
        lengths, columns = self._lengths(), [MEASURES.index(name) for name in self._measures()]
        table = np.empty((len(data), len(lengths) * len(columns)))
        for rows, beats, centres, span in self._beats(data):
            rr = normal_intervals(beats)
            parts = [window_measures(beats[1:], rr, centres, min(n, span)) for n in lengths]
            table[rows] = np.hstack([part[:, columns] for part in parts])
        return table

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the name of each column, as ``"<measure>_<window>s"``.

        Parameters
        ----------
        input_features : array-like of str, optional
            Ignored.

        Returns
        -------
        ndarray of str of shape (n_features,)
            The names.
        """
        check_is_fitted(self)
        names = [f"{name}_{length:g}s" for length in self._lengths() for name in self._measures()]
        return np.array(names, dtype=object)

    def _lengths(self) -> list[float]:
        lengths = [positive(n, "Each window", "seconds") for n in np.ravel(self.windows).tolist()]
        if not lengths or len(set(lengths)) < len(lengths):
            raise ValueError(f"windows must be different lengths in seconds, got {self.windows!r}.")
        return lengths

    def _measures(self) -> list[str]:
        if isinstance(self.measures, str) and self.measures in ("all", "shape"):
            return list(MEASURES if self.measures == "all" else SHAPE_MEASURES)
        return check_measures(self.measures, MEASURES)

    def _fit(self, data: Input) -> None:
        self._lengths()
        self._measures()

    def _conform(self, data: Input) -> Input:
        # Beat times are the same whatever the lead and its rate, so nights need not be alike.
        return data if isinstance(data, EpochIndex) else self._one_lead(data)

    def _one_lead(self, data: Epochs | np.ndarray) -> Input:
        names, _ = self._layout(data)
        if isinstance(data, np.ndarray) and len(names) > 1:
            raise ValueError(f"HRVFeatures takes an array of one ECG channel, got {len(names)}.")
        return data if self.duration_ else super()._conform(data)

    def _beats(self, data: Input) -> Iterator[tuple[Any, np.ndarray, np.ndarray, float]]:
        """Yield rows, the beats around them, their centres, and the longest possible window."""
        if isinstance(data, EpochIndex):
            nights = progress(data.by_recording(), total=len(data.recordings), desc="HRVFeatures")
            for night, rows in nights:
                centres = data.onsets[rows] + data.duration / 2
                yield rows, beat_times(night, self.channel), centres, np.inf
            return
        names, (sfreq, *_) = self._layout(data)
        lead = 0 if len(names) == 1 else names.index(find_channel(self.channel, names, "X"))
        epochs = data if isinstance(data, Epochs) else wrap_array(data, sfreq, names)
        span = epochs.shape[-1] / sfreq
        for rows, windows in cut_blocks(epochs):
            for row, ecg in zip(rows, finish_block(epochs, windows)[:, lead], strict=True):
                yield [row], detect_beats(ecg, sfreq), np.array([span / 2]), span
