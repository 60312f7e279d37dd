"""Choosing the channel for each role in scoring a night."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import numpy as np

from sleepapnea.data.channels import airflow_sensor, channel_kind, find_channel
from sleepapnea.data.recording import Recording, with_signals

T = TypeVar("T")

ROLES = ("ecg", "spo2", "airflow", "nasal_pressure", "thermal", "thorax", "abdomen", "effort")

_GOOD_ENOUGH = 0.9  # Usable share of the night.


def candidates(recording: Recording, channels: Mapping[str, str] | None) -> dict[str, list[str]]:
    """Return for each role the channel that `channels` names, or else all of that kind.

    They are sorted by name, so that the order of a file's channels changes nothing.
    """
    channels = {} if channels is None else channels
    if not isinstance(channels, Mapping) or set(channels) - set(ROLES):
        raise ValueError(
            f"channels must map some of {list(ROLES)} to a channel's name, as in "
            f"{{'ecg': 'ECG II'}}, got {channels!r}."
        )
    where = f"Recording {recording.name!r}"
    named = {role: find_channel(name, recording.signals, where) for role, name in channels.items()}
    if "airflow" in named and named.keys() & {"nasal_pressure", "thermal"}:
        raise ValueError(
            "channels names one 'airflow' sensor for all events, and also a 'nasal_pressure' or "
            "'thermal' one. Name either the one, or the two."
        )
    free = sorted(name for name in recording.signals if name not in named.values())
    found = {role: [name for name in free if channel_kind(name) == role] for role in ROLES}
    # The flow of a CPAP machine, or one derived from the belts, is the last resort.
    found["airflow"] += [n for n in free if airflow_sensor(n) and n not in found["airflow"]]
    return found | {role: [name] for role, name in named.items()}


def as_roles(recording: Recording, chosen: Mapping[str, str]) -> Recording:
    """Return a night in which asking for each role of `chosen` finds only its channel."""
    roles = {name: role for role, name in chosen.items()}
    signals = {
        roles[name] if roles.get(name, kind) != kind else name: signal
        for name, signal in recording.signals.items()
        if (kind := channel_kind(name)) not in chosen or name in roles
    }
    return with_signals(recording, signals)


def best(
    names: Iterable[str], measure: Callable[[str], T], usable: Callable[[T], np.ndarray]
) -> tuple[str, T] | None:
    """Return the first name that is usable for most of the night, or else the most usable one.

    It comes with what `measure` made of it. Later names are not measured once one will do.
    """
    choice, most = None, -1.0
    for name in names:
        value = measure(name)
        mask = usable(value)
        if (share := mask.sum() / max(1, len(mask))) > most:
            choice, most = (name, value), share
        if share >= _GOOD_ENOUGH:
            break
    return choice
