"""A user's own function as a feature step."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sleepapnea.data.channels import as_list
from sleepapnea.data.epochs import Epochs, cut_blocks, finish_block
from sleepapnea.features.base import ChannelFeatures
from sleepapnea.preprocessing.base import Input
from sleepapnea.preprocessing.function import Call, rate_parameters, unmasked


class FeatureFunction(ChannelFeatures):
    """Compute your own features of each epoch.

    The columns are named ``"<channel>_<name>"``, and are appended to those of earlier feature
    steps. The step is stateless, so `~sleepapnea.evaluation.evaluate` computes it only once.
    See :doc:`/guide/own_step`.

    The function never gets a missing sample. The features of such an epoch are NaN.

    Parameters
    ----------
    func : callable, default=numpy.mean
        Takes one channel of one epoch, of shape (n_times,). It returns a number, a sequence of
        numbers, or a dict or Series from names to numbers. A parameter named ``sfreq``, ``fs``,
        ``sf``, ``sampling_rate`` or ``sample_rate`` gets the sampling rate in Hz.
    names : str or list of str, optional
        Name of each number. By default, the keys of the dict, or else the function's own name.
        To find those, `fit` calls the function once.
    kw_args : dict, optional
        More keyword arguments for `func`.
    per_channel : bool, default=True
        If False, `func` gets all channels of an epoch, of shape (n_channels, n_times), and the
        columns have no channel in their names.
    sfreq : float, optional
        Sampling rate in Hz, for plain arrays when `func` takes it.

    Attributes
    ----------
    names_ : list of str
        Name of each number that `func` returns.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> def seconds_below_90(x, sfreq):
    ...     return np.sum(x < 90) / sfreq
    >>> night = sa.Recording("night", {"SpO2": sa.Signal([95] * 48 + [88] * 12, sfreq=1)})
    >>> sa.FeatureFunction(seconds_below_90).set_output(transform="pandas").fit_transform(night)
       SpO2_seconds_below_90
    0                    0.0
    1                   12.0
    """

    _stateless = True
    _thread_safe = False

    def __init__(
        self,
        func: Callable[..., Any] = np.mean,
        names: str | Sequence[str] | None = None,
        *,
        kw_args: Mapping[str, Any] | None = None,
        per_channel: bool = True,
        sfreq: float | None = None,
    ) -> None:
        self.func = func
        self.names = names
        self.kw_args = kw_args
        self.per_channel = per_channel
        self.sfreq = sfreq

    @property
    def _needs_rate(self) -> bool:  # type: ignore[override]
        return bool(rate_parameters(self.func, self.kw_args))

    def _fingerprint(self) -> dict[str, Any]:
        call = Call(self.func, self.kw_args, None)
        return super()._fingerprint() | {"func": call, "kw_args": None}

    def _fit(self, data: Input) -> None:
        epochs = self._as_epochs(data)
        call = Call(self.func, self.kw_args, epochs.sfreq)
        names = self._find_names(call, epochs) if self.names is None else as_list(self.names)
        self.names_ = [str(name) for name in names]
        if not self.names_ or len(set(self.names_)) < len(self.names_):
            raise ValueError(f"names must name each feature once, got {self.names_}.")

    def _find_names(self, call: Call, epochs: Epochs) -> list[Any]:
        for _, windows in cut_blocks(epochs):
            block = finish_block(epochs, windows)
            for position in self._complete(block):
                result = _as_mapping(call(block[position]))
                if isinstance(result, Mapping):
                    return list(result)
                size = unmasked(result).size
                return [call.name] if size == 1 else [f"{call.name}_{i}" for i in range(size)]
        raise ValueError("Every epoch has missing samples, so func cannot be tried. Give names=.")

    def _complete(self, block: np.ndarray) -> list[tuple[int, ...]]:
        """Return the position in `block` of each input to `func` that lacks no sample."""
        complete = np.isfinite(block).all(axis=2 if self.per_channel else (1, 2))
        return list(map(tuple, np.argwhere(complete)))

    def _measures(self) -> list[str]:
        return self.names_

    def _names(self, channels: list[str]) -> list[str]:
        return super()._names(channels) if self.per_channel else self.names_

    def _compute(self, block: np.ndarray, epochs: Epochs) -> np.ndarray:
        call = Call(self.func, self.kw_args, epochs.sfreq)
        values = np.full((*block.shape[: 2 if self.per_channel else 1], len(self.names_)), np.nan)
        for position in self._complete(block):
            values[position] = self._numbers(call(block[position]))
        return values

    def _numbers(self, result: Any) -> np.ndarray:
        if isinstance(result := _as_mapping(result), Mapping):
            named = {str(name): value for name, value in result.items()}
            if missing := [name for name in self.names_ if name not in named]:
                raise ValueError(f"func returned {list(named)}, which lacks {missing}.")
            if self.names is None and len(named) > len(self.names_):
                raise ValueError(
                    f"func returned {self.names_} for the first epoch, and {list(named)} for "
                    "another. Return the same keys for every epoch, with NaN for no value."
                )
            result = [named[name] for name in self.names_]
        numbers = unmasked(result).ravel()
        if len(numbers) != len(self.names_) or numbers.dtype.kind not in "fiub":
            raise ValueError(
                f"func must return a real number for each of {self.names_} in every epoch, but "
                f"returned {len(numbers)} of type {numbers.dtype}. Return NaN for no value."
            )
        return numbers


def _as_mapping(result: Any) -> Any:
    """Return a Series with text labels as a dict, and anything else as it is."""
    is_named = isinstance(result, pd.Series) and result.index.inferred_type == "string"
    return result.to_dict() if is_named else result
