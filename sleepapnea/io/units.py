"""One unit for each kind of channel, so that nights from different devices line up."""

import re
from functools import partial

import numpy as np

from sleepapnea.data.channels import channel_kind
from sleepapnea.data.signal import Signal, derive
from sleepapnea.io.errors import warn

_VOLTS = {"V": 1e9, "mV": 1e6, "uV": 1e3, "nV": 1.0}
_PERCENT = {"%": 1.0, "fraction": 100.0, "0.1%": 0.1, "0.01%": 0.01}
_SPELLINGS = {
    "V": r"v|volts?",
    "mV": r"mv|millivolts?",
    "uV": r"(u|\u03bc|\u00e2\u03bc|\u00e6|mc|micro)(v|volts?)",  # With two garbled micro signs.
    "nV": r"nanovolts?",
    "%": r"%|percent(age)?|pct",
}
# The unit of each kind, and the bounds on the span from its 1st to its 99th percentile. They are
# wide enough for any sleeper, and narrow enough that a factor of 1,000 falls outside.
_STANDARD = {"eeg": "uV", "eog": "uV", "emg": "uV", "ecg": "mV"}
_PLAUSIBLE = {"eeg": (1, 10_000), "eog": (2, 20_000), "emg": (0.3, 10_000), "ecg": (0.02, 50)}

#: An oximeter that loses the pulse reports 0, 127, 255 or the like. Outside this range is missing.
#: It is wider than that of `clean_spo2`, since a reader keeps whatever may be a reading.
SPO2_RANGE = (30.0, 100.5)


def spell_unit(unit: str) -> str:
    """Return the usual spelling of a unit."""
    text = unit.strip().casefold()
    return next((name for name, forms in _SPELLINGS.items() if re.fullmatch(forms, text)), unit)


def standardise(
    signal: Signal, name: str, where: str, override: str | None = None, check: bool = True
) -> Signal:
    """Return a signal in its kind's unit, with SpO2 dropouts missing. It stays unread.

    With `check`, reading it warns if its values do not fit that unit. `override` is the unit that
    the values are really in.
    """
    kind, unit = channel_kind(name), spell_unit(signal.unit if override is None else override)
    what = f"{where}: channel {name!r}"
    if kind == "pulse":
        return derive(signal, _beats_per_minute, unit=unit)
    if kind != "spo2" and kind not in _STANDARD:
        return signal if unit == signal.unit else derive(signal, np.asarray, unit=unit)
    choices = _PERCENT if kind == "spo2" else _VOLTS
    if override is not None and unit not in choices:
        raise ValueError(f"{what} cannot be in {override!r}. Choose from {list(choices)}.")
    remedy = f"Give its true unit, as in units={{{name!r}: ...}}, from {list(choices)}."
    if kind == "spo2":
        factor = None if override is None else _PERCENT[unit]
        return derive(signal, partial(_percent, factor=factor, what=what, remedy=remedy), unit="%")

    standard = _STANDARD[kind]
    factor = _VOLTS[unit] / _VOLTS[standard] if unit in _VOLTS else 1.0
    stated = f"is given in {unit!r}" if unit else "has no unit"
    complaint = f"{what} {stated}", remedy
    convert = partial(
        _volts, factor=factor, kind=kind, complaint=complaint if check and not override else None
    )
    return derive(signal, convert, unit=standard if unit in _VOLTS else unit)


def _volts(
    data: np.ndarray, factor: float, kind: str, complaint: tuple[str, str] | None
) -> np.ndarray:
    data = data if factor == 1 else data * factor
    if complaint:
        sample = data[:: len(data) // 20_000 | 1]
        sample = sample[1:][np.isfinite(sample[1:]) & (sample[1:] != sample[:-1])]  # Not flat.
        low, high = _PLAUSIBLE[kind]
        if (
            len(sample) >= 50
            and not low <= (span := np.ptp(np.percentile(sample, [1, 99]))) <= high
        ):
            warn(
                f"{complaint[0]}, but a span of {span:.3g} {_STANDARD[kind]} is implausible for "
                f"{kind.upper()}. {complaint[1]}"
            )
    return data


def _beats_per_minute(data: np.ndarray) -> np.ndarray:
    """Return a pulse rate without the codes for no reading: 0, -1, 255, 511 or 65535."""
    live = data[np.isfinite(data) & (data != 0)]
    if len(live) and np.mean(live < -1.5) > 0.05:  # A pulse wave under the same name.
        return data
    return np.where((data > 0.5) & (data < 254.5), data, np.nan)


def _percent(data: np.ndarray, factor: float | None, what: str, remedy: str) -> np.ndarray:
    def valid(scale: float) -> np.ndarray:
        return (data >= SPO2_RANGE[0] / scale) & (data <= SPO2_RANGE[1] / scale)

    if factor is None:
        # Dropouts near 0 can look like a fraction, but never beside values in per cent.
        factor = 100.0 if valid(1).sum() < valid(100).sum() / 1000 else 1.0
        live = data[(data > 1) & np.isfinite(data)]
        if valid(factor).sum() < len(live) / 20 and len(np.unique(live)) > 2:
            warn(
                f"{what} has values near {np.median(live):.4g}, which are implausible for SpO2 "
                f"and count as missing. {remedy}"
            )
    return np.where(valid(factor), data * factor, np.nan)
