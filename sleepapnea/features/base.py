"""The transformer under every table of per-channel features."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sleepapnea._parallel import progress, thread_map
from sleepapnea._params import check_choice
from sleepapnea.data.epochs import Epochs, cut_blocks, finish_block, wrap_array
from sleepapnea.data.index import EpochIndex
from sleepapnea.preprocessing.base import Input, Step
from sleepapnea.preprocessing.epocher import cut


class ChannelFeatures(Step):
    """A table with the same measures for each channel, computed a block of epochs at a time."""

    def transform(self, X: Any) -> np.ndarray:
        """Compute the features. Those of a channel are NaN in an epoch where it lacks a sample.

        Parameters
        ----------
        X : Epochs, EpochIndex, Recording or ndarray of shape (n_epochs, n_channels, n_times)
            The input. Rows and recordings are cut without context.

        Returns
        -------
        ndarray of shape (n_epochs, n_channels * n_measures)
            All measures of the first channel, then of the next.
        """
        data = self._input(X)
        if isinstance(data, np.ndarray):
            data = wrap_array(data, self.sfreq or np.nan, self.channels_)
        epochs = cut(data) if isinstance(data, EpochIndex) else data
        table = np.empty((len(epochs), len(self.channels_) * len(self._measures())))
        with progress(total=len(epochs), desc=type(self).__name__, unit="epoch") as bar:
            for rows, values in thread_map(partial(self._block, epochs), cut_blocks(epochs)):
                table[rows] = values
                bar.update(len(rows))
        return table

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the name of each column, as ``"<channel>_<measure>"``.

        Parameters
        ----------
        input_features : array-like of str, optional
            Names of the channels. By default, those of the fit.

        Returns
        -------
        ndarray of str of shape (n_features,)
            The names.
        """
        channels = self._input_names(input_features)
        names = [f"{channel}_{measure}" for channel in channels for measure in self._measures()]
        return np.array(names, dtype=object)

    def _fit(self, data: Input) -> None:
        self._measures()
        if isinstance(data, EpochIndex):
            cut(data)

    def _measures(self) -> list[str]:
        """Return the names of the measures. Raise if the parameters are wrong."""
        raise NotImplementedError

    def _compute(self, block: np.ndarray, epochs: Epochs) -> np.ndarray:
        """Turn (epochs, channels, time) into (epochs, channels, measures), keeping NaN as NaN."""
        raise NotImplementedError

    def _block(
        self, epochs: Epochs, item: tuple[np.ndarray, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        rows, block = item[0], finish_block(epochs, item[1])
        missing = ~np.isfinite(block).all(axis=-1)
        if missing.any():
            block = np.where(missing[..., None], np.nan, block)
        values = self._compute(block, epochs)
        values[missing] = np.nan
        return rows, values.reshape(len(rows), -1)


def check_measures(measures: str | Sequence[str], choices: Any) -> list[str]:
    """Return one measure or several as a list. Raise if it is empty, repeats or is unknown."""
    names = [measures] if isinstance(measures, str) else list(measures)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"measures must name each of some of {list(choices)} once, got {names}.")
    for name in names:
        check_choice("measure", name, choices)
    return names
