"""Choosing channels."""

from functools import partial
from typing import Any

import numpy as np

from sleepapnea.data.channels import is_kind
from sleepapnea.data.epochs import Epochs, take_channels
from sleepapnea.data.index import EpochIndex
from sleepapnea.data.recording import Recording, with_signals
from sleepapnea.preprocessing.base import Input
from sleepapnea.preprocessing.selection import Channels, as_queries, select_channels
from sleepapnea.preprocessing.signal_step import Operation, SignalStep


class PickChannels(SignalStep):
    """Keep some channels. The others are never read, and may differ from night to night.

    Start each branch of a `~sklearn.pipeline.FeatureUnion` with it to give each kind of signal
    its own steps.

    Parameters
    ----------
    channels : str, int or list
        Names, other spellings of a lead, kinds (see `~sleepapnea.data.channel_kind`), or
        positions. A kind picks all of its channels. If there is only one it is named after the
        kind, so that nights with different leads line up.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> night = sa.datasets.simulate_cohort(1, duration=60)[0]
    >>> sa.PickChannels(["effort", "spo2"]).fit_transform(night).channels
    ['Thorax', 'Abdomen', 'spo2']
    """

    _stateless = True
    _checks_rate = False

    def __init__(self, channels: Channels) -> None:
        self.channels = channels

    def _conform(self, data: Input) -> Input:
        return data if isinstance(data, EpochIndex) else super()._conform(data)

    def _fit(self, data: Input) -> None:
        self._selected()

    def _picks(self, names: list[str], where: str = "X") -> dict[int, str]:
        """Return the new name of each picked position."""
        picks = {i: names[i] for i in select_channels(self.channels, names, where)}
        for query in [] if self.channels is None else as_queries(self.channels):
            if isinstance(query, str) and is_kind(query):
                first, *others = select_channels(query, names, where)
                if not others:
                    picks[first] = query
        return picks

    def _output_names(self, names: list[str]) -> list[str]:
        return list(self._picks(names).values())

    def _transform_night(self, night: Recording) -> Recording:
        signals = list(night.signals.values())
        picks = self._picks(night.channels, f"Recording {night.name!r}")
        return with_signals(night, {name: signals[i] for i, name in picks.items()})

    def _transform_epochs(self, epochs: Epochs) -> Epochs:
        return take_channels(epochs, self._selected(), self._output_names(self.channels_))

    def _epoch_operation(self, sfreq: Any) -> Operation:
        return partial(np.take, indices=self._selected(), axis=1)
