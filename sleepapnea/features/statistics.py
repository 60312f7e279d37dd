"""Moments and other summaries of the samples."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from sleepapnea.data.epochs import Epochs, split_from
from sleepapnea.features.base import ChannelFeatures, check_measures
from sleepapnea.preprocessing.operations import is_flat


def power(data: np.ndarray) -> np.ndarray:
    """Return the mean square along the last axis."""
    return np.einsum("...t,...t->...", data, data) / data.shape[-1]


def moment(data: np.ndarray, order: int) -> np.ndarray:
    """Return the skewness (order 3) or the excess kurtosis (order 4). Both are 0 for a flat row."""
    flat = is_flat(data)
    scaled = data - data.mean(axis=-1, keepdims=True)
    scaled /= np.where(flat, 1, np.sqrt(power(scaled)))[..., None]
    square = scaled * scaled
    value = (
        np.einsum("...t,...t->...", square, scaled) / data.shape[-1]
        if order == 3
        else power(square) - 3
    )
    return np.where(flat, 0, value)


def line_length(data: np.ndarray) -> np.ndarray:
    """Return the mean absolute step between samples. NaN for a single sample."""
    return np.abs(np.diff(data)).sum(axis=-1) / (data.shape[-1] - 1 or np.nan)


def relative_power(block: np.ndarray, groups: Sequence[str]) -> np.ndarray:
    """Return each channel's share of the power of the channels in its group."""
    sources = np.array(groups)
    values = power(block)
    for source in set(sources):
        total = values[:, sources == source].sum(axis=1, keepdims=True)
        values[:, sources == source] /= np.where(total == 0, 1, total)
    return values


_MEASURES: dict[str, Callable[..., Any]] = {
    "mean": partial(np.mean, axis=-1),
    "std": partial(np.std, axis=-1),
    "variance": partial(np.var, axis=-1),
    "skewness": partial(moment, order=3),
    "kurtosis": partial(moment, order=4),
    "min": partial(np.min, axis=-1),
    "max": partial(np.max, axis=-1),
    "median": partial(np.median, axis=-1),
    "iqr": lambda data: np.subtract(*np.percentile(data, [75, 25], axis=-1)),
    "line_length": line_length,
    "power": power,
}


class StatisticalFeatures(ChannelFeatures):
    """Moments and other summaries of each channel's samples.

    Parameters
    ----------
    measures : list of str, default=("mean", "std", "variance", "skewness", "kurtosis")
        Also ``"min"``, ``"max"``, ``"median"``, ``"iqr"``, ``"line_length"`` (the mean absolute
        step), ``"power"`` (the mean square) and ``"relative_power"``. The last is a sub-band's
        share of the power of its channel's `DWTSubbands`; for other channels, and for plain
        arrays, it is the share of all channels. Moments have no small-sample correction, and
        kurtosis is 0 for a normal distribution. In a flat epoch, skewness and kurtosis are 0.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> sa.StatisticalFeatures(["mean", "variance", "power"]).fit_transform([[[1, 3]]])
    array([[2., 1., 5.]])
    """

    _stateless = True

    def __init__(
        self, measures: Sequence[str] = ("mean", "std", "variance", "skewness", "kurtosis")
    ) -> None:
        self.measures = measures

    def _measures(self) -> list[str]:
        return check_measures(self.measures, [*_MEASURES, "relative_power"])

    def _compute(self, block: np.ndarray, epochs: Epochs) -> np.ndarray:
        groups = split_from(epochs)
        if self.earlier_features_ is None:  # What release 0.1 saved was trained on this grouping.
            groups = [name.rpartition(":")[0] for name in epochs.channels]
        measures: dict[str, Callable[..., Any]] = {
            **_MEASURES,
            "relative_power": partial(relative_power, groups=groups),
        }
        return np.stack([measures[name](block) for name in self._measures()], axis=-1)
