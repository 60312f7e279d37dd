"""The base classes of the transformers that turn signals into a feature table."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, count
from typing import Any

import numpy as np
from sklearn import get_config

from sleepapnea._parallel import progress, thread_map
from sleepapnea._params import check_choice
from sleepapnea.data.arrays import with_names
from sleepapnea.data.epochs import Epochs, cut_blocks, finish_block, wrap_array
from sleepapnea.data.index import EpochIndex
from sleepapnea.data.recording import Recording, with_signals
from sleepapnea.data.tables import Origin, as_frame, as_table
from sleepapnea.preprocessing.base import Input, Step
from sleepapnea.preprocessing.epocher import cut


class FeatureStep(Step):
    """A step that computes a table, and appends it to the features of the steps before it."""

    def transform(self, X: Any) -> np.ndarray:
        """Compute the features of each epoch.

        Parameters
        ----------
        X : EpochIndex, Recording, Epochs, mne.Epochs, feature table or ndarray
            An array has shape (n_epochs, n_channels, n_times). A feature table stands for the
            signals that it was computed from.

        Returns
        -------
        ndarray of shape (n_epochs, n_features)
            The features of earlier steps, if any, then those of this step.
        """
        values, origin = self._append(X, self._table)
        if gives_pandas(self):
            return as_frame(values, origin, X)
        return as_table(values, origin)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the name of each column. A name that repeats gets ``_2``, ``_3`` and so on.

        Parameters
        ----------
        input_features : array-like of str, optional
            Names of the earlier features, then of the channels. By default, those of the fit.

        Returns
        -------
        ndarray of str of shape (n_features,)
            The names of the features of earlier steps, if any, then those of this step.
        """
        earlier, channels = self._input_names(input_features)
        return np.array(_numbered(earlier + self._names(channels)), dtype=object)

    def _table(self, data: Input) -> np.ndarray:
        """Return this step's features, of shape (n_epochs, n_features)."""
        raise NotImplementedError

    def _names(self, channels: list[str]) -> list[str]:
        """Return the names of this step's features."""
        raise NotImplementedError

    def _outline(self, X: Any) -> np.ndarray:
        """Return a table of the right shape without computing it, to fit the next step on."""
        width = len(self._names(self.channels_))
        return as_table(*self._append(X, lambda data: np.empty((len(data), width))))

    def _append(self, X: Any, compute: Callable[[Input], np.ndarray]) -> tuple[np.ndarray, Origin]:
        data, earlier = self._split_input(X)
        values = compute(data) if earlier is None else np.hstack([earlier.values, compute(data)])
        names = self.get_feature_names_out(None if earlier is None else earlier.names).tolist()
        return values, Origin(self._as_at_fit(data), names)

    def _as_at_fit(self, data: Input) -> Input:
        """Give the next step the rate of a plain array, and the channel names that it knows."""
        if isinstance(data, EpochIndex):
            return data.map(self._renamed) if self._fitted_on_array else data
        names, (sfreq, *_) = self._layout(data)
        if len(names) != len(self.channels_):
            return data
        if isinstance(data, Epochs):
            return replace(data, channels=self.channels_)
        if sfreq is None:
            return with_names(data, self.channels_, None)
        return wrap_array(data, float(sfreq), self.channels_)

    def _renamed(self, night: Recording) -> Recording:
        if len(night.signals) != len(self.channels_):
            return night
        return with_signals(night, dict(zip(self.channels_, night.signals.values(), strict=True)))


class ChannelFeatures(FeatureStep):
    """A table with the same measures for each channel, computed a block of epochs at a time.

    The columns are all measures of the first channel, then of the next. They are NaN in an epoch
    where their channel lacks a sample.
    """

    _thread_safe = True

    def _table(self, data: Input) -> np.ndarray:
        epochs = self._as_epochs(data)
        table = np.empty((len(epochs), len(self._names(self.channels_))))
        apply: Any = thread_map if self._thread_safe else map
        with progress(total=len(epochs), desc=type(self).__name__, unit="epoch") as bar:
            for rows, values in apply(partial(self._block, epochs), cut_blocks(epochs)):
                table[rows] = values
                bar.update(len(rows))
        return table

    def _names(self, channels: list[str]) -> list[str]:
        measures = self._measures()
        return [f"{channel}_{measure}" for channel in channels for measure in measures]

    def _as_epochs(self, data: Input) -> Epochs:
        if isinstance(data, np.ndarray):
            return wrap_array(data, self._layout(data)[1][0] or np.nan, self.channels_)
        return cut(data) if isinstance(data, EpochIndex) else data

    def _fit(self, data: Input) -> None:
        self._measures()
        self._as_epochs(data)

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
        if values.ndim == 3:
            values[missing] = np.nan
        return rows, values.reshape(len(rows), -1)


def gives_pandas(step: Any) -> bool:
    """Tell whether ``set_output`` or the global setting asks a step for a DataFrame."""
    own = getattr(step, "_sklearn_output_config", {})  # scikit-learn has no public way to ask.
    return own.get("transform", get_config()["transform_output"]) == "pandas"


def check_measures(measures: str | Sequence[str], choices: Any) -> list[str]:
    """Return one measure or several as a list. Raise if it is empty, repeats or is unknown."""
    names = [measures] if isinstance(measures, str) else list(measures)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"measures must name each of some of {list(choices)} once, got {names}.")
    for name in names:
        check_choice("measure", name, choices)
    return names


def _numbered(names: list[str]) -> list[str]:
    unique: dict[str, None] = {}
    for name in names:
        candidates = chain([name], (f"{name}_{n}" for n in count(2)))
        unique[next(candidate for candidate in candidates if candidate not in unique)] = None
    return list(unique)
