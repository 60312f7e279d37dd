"""A user's own function as a signal step."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from sleepapnea.data.signal import Signal, derive
from sleepapnea.preprocessing.operations import around_gaps
from sleepapnea.preprocessing.selection import Channels
from sleepapnea.preprocessing.signal_step import Operation, SignalStep

#: What MNE, SciPy, antropy, NeuroKit and others call the sampling rate.
_RATE_NAMES = ("sfreq", "fs", "sf", "sampling_rate", "sample_rate")


class SignalFunction(SignalStep):
    """Apply your own function to each channel.

    Before `Epocher`, the function gets a whole night. After `Epocher`, it gets one epoch at a time.
    The sampling rate and the channel names pass through. The step is stateless, so
    `~sleepapnea.evaluation.evaluate` computes the features after it once for all folds.
    See :doc:`/guide/own_step`.

    Missing samples are bridged by a straight line before the call, and are NaN again after it.

    Parameters
    ----------
    func : callable, optional
        Takes the samples of one channel, of shape (n_samples,), and returns as many. A parameter
        named ``sfreq``, ``fs``, ``sf``, ``sampling_rate`` or ``sample_rate`` gets the sampling rate
        in Hz. None changes nothing.
    kw_args : dict, optional
        More keyword arguments for `func`.
    channels : str, int or list, optional
        Names, kinds or positions of the channels to change. The others pass unchanged.
    unit : str, optional
        Unit of the result, if `func` changes it.
    sfreq : float, optional
        Sampling rate in Hz, for plain arrays when `func` takes it.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> def slope(x, sfreq):
    ...     return np.gradient(x) * sfreq
    >>> night = sa.Recording("night", {"Thorax": sa.Signal([0, 1, 2, 3], sfreq=10)})
    >>> sa.SignalFunction(slope).fit_transform(night).signals["Thorax"].data
    array([10., 10., 10., 10.])
    """

    _stateless = True

    def __init__(
        self,
        func: Callable[..., Any] | None = None,
        *,
        kw_args: Mapping[str, Any] | None = None,
        channels: Channels = None,
        unit: str | None = None,
        sfreq: float | None = None,
    ) -> None:
        self.func = func
        self.kw_args = kw_args
        self.channels = channels
        self.unit = unit
        self.sfreq = sfreq

    @property
    def _needs_rate(self) -> bool:  # type: ignore[override]
        return bool(rate_parameters(self.func, self.kw_args))

    def _fingerprint(self) -> dict[str, Any]:
        return super()._fingerprint() | {"func": self._call(None), "kw_args": None}

    def _call(self, sfreq: float | None) -> "Call":
        return Call(np.asarray if self.func is None else self.func, self.kw_args, sfreq)

    def _operation(self, sfreq: Any, channel: int) -> Operation:
        return partial(around_gaps, partial(_each_signal, self._call(sfreq)))

    def _transform_signal(self, signal: Signal, channel: int) -> Signal:
        return derive(signal, self._operation(signal.sfreq, channel), unit=self.unit)


class Call:
    """A user's function with its arguments.

    It pickles even if the function is a lambda, and its pickle changes when the function is
    edited, so that no cache serves what an earlier version computed.
    """

    def __init__(self, func: Any, kw_args: Mapping[str, Any] | None, sfreq: float | None) -> None:
        if not callable(func):
            raise ValueError(f"func must be a function, got {func!r}.")
        if "sfreq" in (kw_args or {}):
            raise ValueError("The step passes sfreq to func itself. Leave it out of kw_args.")
        self.name = function_name(func)
        rate = dict.fromkeys(rate_parameters(func, kw_args), sfreq)
        self.bound = partial(func, **(kw_args or {}), **rate)

    def __call__(self, samples: np.ndarray) -> Any:
        """Call the function on a copy, which it may change in place."""
        return self.bound(samples.copy())

    def __getstate__(self) -> dict[str, Any]:
        # A function from a module is pickled by its name, so the module's text goes along.
        bound = joblib.wrap_non_picklable_objects(self.bound, keep_wrapper=False)
        return {"name": self.name, "bound": bound, "code": _source_digest(self.bound.func)}


def rate_parameters(func: Any, kw_args: Mapping[str, Any] | None) -> list[str]:
    """Return the parameters of a function that take the sampling rate.

    Any but ``sfreq`` may mean something else, so a value that the user gave it stays.
    """
    try:
        parameters = inspect.signature(func).parameters
    except (TypeError, ValueError):  # Not callable, or compiled without a signature.
        return []
    given = {*(kw_args or {}), *(func.keywords if isinstance(func, partial) else ())} - {"sfreq"}
    return [name for name in _RATE_NAMES if name in parameters and name not in given]


def unmasked(result: Any) -> np.ndarray:
    """Return what a function gave as an array, with NaN for its masked values."""
    if isinstance(result, list | tuple) and any(map(np.ma.is_masked, result)):
        result = np.ma.stack(result)
    if np.ma.is_masked(result):
        return np.where(result.mask, np.nan, result.data)
    return np.asarray(result)


def function_name(func: Any) -> str:
    """Return a function's name, or ``"feature"`` if it has none to speak of."""
    name = getattr(func.func if isinstance(func, partial) else func, "__name__", "")
    return name if name.isidentifier() else "feature"


def _source_digest(func: Any) -> str | None:
    module = inspect.getmodule(func)
    path = getattr(module, "__file__", None)
    # A script's own functions are pickled with their code, so other edits to it change nothing.
    if module is None or path is None or module.__name__ == "__main__" or not Path(path).is_file():
        return None
    return joblib.hash(Path(path).read_bytes())


def _each_signal(call: Call, data: np.ndarray) -> np.ndarray:
    result = np.empty(data.shape)
    for position in np.ndindex(data.shape[:-1]):
        samples = unmasked(call(data[position]))
        if samples.shape != data.shape[-1:] or samples.dtype.kind not in "fiub":
            raise ValueError(
                f"The func of SignalFunction must return {data.shape[-1]} real samples, as many "
                f"as it got, but returned {samples.dtype} of shape {samples.shape}. Use Resample "
                "to change the rate, and FeatureFunction to compute features."
            )
        result[position] = samples
    return result
