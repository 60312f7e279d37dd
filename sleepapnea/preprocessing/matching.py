"""Checking the channels, rates and units of new input against those that a step was fitted on."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from sleepapnea.data.channels import channel_kind, same_channel
from sleepapnea.data.signal import Signal
from sleepapnea.io.units import spell_unit


def match_order(
    fitted: list[str], names: list[str], *, by_name: bool, where: str, step: str
) -> list[int]:
    """Return the position in `names` of each fitted channel. Raise unless they pair off."""
    order = list(range(len(fitted)))
    if by_name:
        order = [
            i
            for known in fitted
            for i, name in enumerate(names)
            if (name == known if known in names else same_channel(known, name))
        ]
    if len(order) != len(fitted) or sorted(order) != list(range(len(names))):
        raise ValueError(
            f"{where} has the channels {names}, but {step} was fitted on {fitted}. Read the same "
            "channels with channels=, or start the pipeline with PickChannels, which can pick by "
            "kind, as in PickChannels('eeg')."
        )
    return order


def differs(value: Any, expected: Any) -> bool:
    """Tell whether two rates or lengths are both known, and are not the same."""
    return value is not None and expected is not None and not np.isclose(value, expected, 1e-9)


def warn_of_units(signals: Mapping[str, Signal], fitted: Mapping[str, str], where: str) -> None:
    """Warn if an EEG or ECG is in other volts than at the fit."""
    for name, signal in signals.items():
        units = {spell_unit(signal.unit), spell_unit(fitted.get(name, ""))}
        if len(units & {"V", "mV", "uV"}) > 1 and channel_kind(name) in ("eeg", "ecg"):
            warnings.warn(
                f"{where} has {name!r} in {signal.unit}, but the pipeline was fitted on "
                f"{fitted[name]}. Convert it, as from_arrays(..., units=) does.",
                stacklevel=3,
            )
