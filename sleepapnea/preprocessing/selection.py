"""The ``channels`` parameter of a transformer."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

from sleepapnea.data.channels import as_list, find_channels

#: Channels by name, lead, kind or position. None is all of them.
Channels = str | int | Sequence[str | int] | None


def select_channels(channels: Channels, names: list[str], where: str) -> list[int]:
    """Return the positions of the channels asked for. A kind selects all of its channels."""
    if channels is None:
        return list(range(len(names)))
    positions: list[int] = []
    for query in as_queries(channels):
        if isinstance(query, str):
            positions += [names.index(name) for name in find_channels(query, names, where)]
        elif isinstance(query, Integral) and 0 <= int(query) < len(names):
            positions.append(int(query))
        else:
            raise ValueError(f"{where} has no channel {query!r}. Choose from {names}.")
    if not positions:
        raise ValueError("channels is empty. Name at least one, or pass None for all.")
    return list(dict.fromkeys(positions))


def as_queries(channels: Any) -> list[Any]:
    """Return one channel or several as a list."""
    return [channels] if isinstance(channels, Integral) else as_list(channels)
