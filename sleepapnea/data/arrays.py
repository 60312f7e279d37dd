"""Arrays that carry a note from one step of a pipeline to the next."""

from typing import Any

import numpy as np

from sleepapnea.data.index import takes_all


class QuietArray(np.ndarray):
    """An array with attributes, which prints, reduces and pickles like a plain one."""

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        array = np.asarray(array)
        if array.ndim == 0:
            return array[()]
        alike = array.shape == self.shape and array.dtype.kind == "f"
        return array.view(type(self)) if alike else array

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.ndarray.view, (np.asarray(self), type(self)), vars(self)

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    @property  # type: ignore[misc]
    def strides(self) -> tuple[int, ...]:  # type: ignore[misc]
        """The usual strides, with the array's attributes attached.

        joblib hashes an array by its values, type, shape and strides, never by its attributes.
        Without this, ``Pipeline(memory=...)`` would confuse equal arrays of different origin.
        """
        strides = _Strides(super().strides)
        vars(strides).update(vars(self))
        return strides


class _Strides(tuple[int, ...]):
    pass


class NamedArray(QuietArray):
    """Epochs with the channel names and sampling rate that a step knew, for the next step."""

    #: Selecting epochs keeps them. Any other derived array has None.
    channels: list[str] | None = None
    sfreq: float | None = None

    def __getitem__(self, key: Any) -> Any:
        result = np.asarray(self)[key]
        if self.channels is not None and selects_epochs(key) and result.ndim == self.ndim:
            return with_names(result, self.channels, self.sfreq)
        return result


def selects_epochs(key: Any) -> bool:
    """Tell whether an index picks along the first axis only."""
    rows, *rest = key if isinstance(key, tuple) and key else (key,)
    return isinstance(rows, slice | list | np.ndarray) and all(map(takes_all, rest))


def default_names(n_channels: int) -> list[str]:
    """Return what the channels of a plain array are called."""
    return [f"ch{i}" for i in range(n_channels)]


def with_names(array: np.ndarray, channels: list[str], sfreq: float | None) -> np.ndarray:
    """Return `array` with its channel names and sampling rate, if they tell anything."""
    if sfreq is None and channels == default_names(len(channels)):
        return array
    named = array.view(NamedArray)
    named.channels, named.sfreq = channels, sfreq
    return named


def carried_rate(X: Any) -> float | None:
    """Return the sampling rate that an earlier step noted on an array, if it did."""
    return X.sfreq if isinstance(X, NamedArray) else None
