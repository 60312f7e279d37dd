"""Telling what kind of input an ``X`` is: MNE's epochs, an array of signals, or features."""

import re
import sys
import warnings
from typing import Any

import numpy as np

from sleepapnea.data.channels import channel_kind
from sleepapnea.data.epochs import wrap_array
from sleepapnea.io.mne_raw import typed_names

#: What MNE's volts are multiplied by, to give the units in which recordings are read.
_FROM_VOLTS = {"eeg": 1e6, "eog": 1e6, "emg": 1e6, "ecg": 1e3}

TABLE_ADVICE = (
    "Features accumulate only while sleepapnea's steps follow each other directly. Move scalers, "
    "imputers, samplers and selectors after the last feature step. After a FeatureUnion, make "
    "this step another of its branches."
)


def as_epochs(X: Any) -> Any:
    """Return ``mne.Epochs`` as `Epochs`, and anything else as it is.

    A list of ``mne.Epochs`` is joined, since that is what scikit-learn makes of a fold. Bad and
    stimulus channels are left out. People come from the ``subject`` column of the metadata.
    """
    parts = X if isinstance(X, list | tuple) and len(X) > 0 else [X]
    if "mne" not in sys.modules or not isinstance(parts[0], sys.modules["mne"].BaseEpochs):
        return X
    layouts = {_layout(part) for part in parts}
    if len(layouts) > 1:
        raise ValueError(
            "These mne.Epochs differ in their good channels, sampling rate or length. Make them "
            "alike first, as for mne.concatenate_epochs."
        )
    channels, names, factors, sfreq, _ = layouts.pop()
    if not channels:
        raise ValueError("Every channel of these mne.Epochs is marked bad, or is a stimulus.")
    samples = np.concatenate([part.get_data(list(channels), verbose="error") for part in parts])
    samples *= np.array(factors)[:, None]
    subjects = None
    if all(part.metadata is not None and "subject" in part.metadata for part in parts):
        subjects = np.concatenate([part.metadata["subject"].to_numpy() for part in parts])
    return wrap_array(samples, sfreq, names, subjects)


def _layout(epochs: Any) -> tuple[Any, ...]:
    """Return the usable channels, our name and factor for each, the rate and an epoch's samples."""
    types, factors = epochs.get_channel_types(), {}
    # Epochs do not know their file. With no type but EEG, they may come from an EDF file.
    is_edf = set(types) <= {"eeg", "stim"}
    ours = dict(zip(epochs.ch_names, typed_names(epochs, is_edf), strict=True))
    for name, declared in zip(epochs.ch_names, types, strict=True):
        if declared != "stim" and name not in epochs.info["bads"]:
            # MNE calls every channel of an EDF file EEG, so the name overrules that type.
            kind = channel_kind(name) or declared if declared == "eeg" else declared
            factors[name] = _FROM_VOLTS.get(kind, 1.0)
    names, sfreq = tuple(ours[name] for name in factors), float(epochs.info["sfreq"])
    return tuple(factors), names, tuple(factors.values()), sfreq, len(epochs.times)


def check_channels_first(shape: tuple[int, ...]) -> None:
    """Raise if a 3-D array has far more channels than samples, as a channels-last one seems to."""
    if len(shape) == 3 and shape[1] >= max(20, 8 * shape[2]):
        raise ValueError(
            f"X has shape {shape}, which means {shape[1]} channels of {shape[2]} sample(s) each. "
            "It looks channels-last, but arrays must be (epochs, channels, time). Pass "
            "X.transpose(0, 2, 1)."
        )


def has_feature_names(X: Any) -> bool:
    """Tell whether a data frame's columns are different things, not numbered samples of one."""
    names = [name for name in getattr(X, "columns", []) if isinstance(name, str)]
    return len({re.sub(r"[-\d.]", "", name) for name in names}) > 1


def warn_of_features(array: np.ndarray, step: str) -> None:
    """Warn if a plain 2-D array looks like features that went through another transformer."""
    if array.ndim != 2 or array.shape[1] > 512:
        return
    suspect = array.shape[1] < 30  # Shorter than 30 s at 1 Hz.
    complete = array[np.isfinite(array).all(axis=1)]
    if not suspect and len(complete) >= 10:
        # The samples of a signal all vary about as much. Features do not, unless they are scaled.
        spread, span = complete.std(axis=0), np.ptp(complete, axis=0)
        varies = span > 1e-9 * np.abs(complete).max(axis=0) + 1e-12 * span.max()
        suspect = varies.any() and (
            spread.max() > 1000 * spread[varies].min()
            or np.allclose(spread[varies], 1, rtol=1e-6)
            or (np.allclose(span[varies], 1) and len(np.unique(complete)) > 2)
        )
    if suspect:
        warnings.warn(
            f"{step} reads this array as signals of {array.shape[1]} samples, but it looks like a "
            f"feature table. {TABLE_ADVICE} If it does hold signals, pass X[:, None, :].",
            stacklevel=4,
        )
