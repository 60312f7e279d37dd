"""Events as CPAP machines log them."""

from sleepapnea.io.contents import Note

#: A machine flags a hypopnea once it has lasted this many seconds.
_SHORTEST_HYPOPNEA = 10.0


def machine_event(stamp: float, duration: float, label: str, kind: str | None) -> Note:
    """Return an event that was stamped at its end.

    A hypopnea without a duration gets the shortest that it can have had, so that it labels epochs.
    """
    if kind == "hypopnea" and not duration:
        duration = _SHORTEST_HYPOPNEA
    return Note(float(stamp - duration), float(duration), label, kind)
