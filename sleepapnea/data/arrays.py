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


class NamedArray(QuietArray):
    """Epochs whose channels a step has named, so that the features of a sub-band say which."""

    #: Selecting epochs keeps them. Any other derived array has None.
    channels: list[str] | None = None

    def __getitem__(self, key: Any) -> Any:
        result = np.asarray(self)[key]
        if self.channels is not None and selects_epochs(key) and result.ndim == self.ndim:
            return with_names(result, self.channels)
        return result


def selects_epochs(key: Any) -> bool:
    """Tell whether an index picks along the first axis only."""
    rows, *rest = key if isinstance(key, tuple) and key else (key,)
    return isinstance(rows, slice | list | np.ndarray) and all(map(takes_all, rest))


def default_names(n_channels: int) -> list[str]:
    """Return what the channels of a plain array are called."""
    return [f"ch{i}" for i in range(n_channels)]


def with_names(array: np.ndarray, channels: list[str]) -> np.ndarray:
    """Return `array`, with the names of its channels unless they are the default ones."""
    if channels == default_names(len(channels)):
        return array
    named = array.view(NamedArray)
    named.channels = channels
    return named
