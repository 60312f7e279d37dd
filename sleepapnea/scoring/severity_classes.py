"""The severity class of an AHI, and what can be said of a night whose AHI is uncertain."""

from collections.abc import Mapping

from sleepapnea.detectors.uncertainty import SEVERITIES

#: A class is named only if its probability is above this.
PROBABLE = 0.7

#: A range of classes holds at least this much of the probability.
_RANGE = 0.8

CANNOT_RULE_OUT = "apnea cannot be ruled out"


def severity(ahi: float) -> str | None:
    """Return the adult severity class of an apnea-hypopnea index.

    Parameters
    ----------
    ahi : float
        Events per hour.

    Returns
    -------
    str or None
        ``"normal"`` below 5, ``"mild"`` from 5, ``"moderate"`` from 15 and ``"severe"`` from 30.
        None if `ahi` is NaN.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> [sa.scoring.severity(ahi) for ahi in (4.9, 5, 30, float("nan"))]
    ['normal', 'mild', 'severe', None]
    """
    if ahi < 0:
        raise ValueError(f"An AHI is a number of events per hour and cannot be {ahi!r}.")
    return next((name for name, start in reversed(SEVERITIES.items()) if ahi >= start), None)


def verdict(probabilities: Mapping[str, float]) -> str:
    """Name the class if it is probable, or else the narrowest range of classes that is.

    A range that reaches down to normal says only that apnea cannot be ruled out.
    """
    names, values = list(SEVERITIES), [probabilities[name] for name in SEVERITIES]
    if max(values) > PROBABLE:
        return names[values.index(max(values))]
    for width in (2, 3):
        share, first = max((sum(values[i : i + width]), i) for i in range(len(names) - width + 1))
        if share >= _RANGE:
            return f"{names[first]} to {names[first + width - 1]}" if first else CANNOT_RULE_OUT
    return CANNOT_RULE_OUT
