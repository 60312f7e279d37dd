"""From an estimate of the AHI to its 95% interval and the probability of each severity class.

Errors grow with the AHI, but are about even in ``sqrt(AHI + 1)``. On that scale the clinical AHI is
taken to have a logistic distribution around the estimate, with a width that depends on the source.
"""

from typing import NamedTuple

import numpy as np

from sleepapnea._params import check_choice

#: Each class, and the AHI at which it starts.
SEVERITIES = {"normal": 0, "mild": 5, "moderate": 15, "severe": 30}


class Error(NamedTuple):
    """How far one source's estimates lie from the clinical AHI."""

    #: Half the width of the 95% interval of ``sqrt(AHI + 1)``, for a full night.
    margin: float
    #: A lower estimate is no stronger evidence of a normal night than this one, because the source
    #: misses some people's events altogether.
    floor: float = 0


#: The model cards say what each was measured on.
ERRORS = {
    "airflow": Error(1.2),
    "cpap": Error(1.2),
    "oximetry": Error(1.5),
    "combined": Error(1.5),
    "heartbeat": Error(3.0, floor=3),
    "pipeline": Error(3.0, floor=3),
}

_FULL_NIGHT = 6  # Hours. The margins were measured on nights of about this length.
_SCALES_IN_MARGIN = np.log(0.975 / 0.025)


class AHIEstimate(NamedTuple):
    """An AHI, in events per hour, with its 95% interval."""

    ahi: float
    low: float
    high: float
    #: Of each of `SEVERITIES`. They sum to 1.
    severity_probabilities: dict[str, float]


def estimate_ahi(
    ahi: float, hours: float, source: str, *, at_most: float | None = None
) -> AHIEstimate:
    """Add the uncertainty to an `ahi` that one of `ERRORS` counted over `hours`.

    If the count is a lower bound, `at_most` is the AHI with every doubtful event counted. Without
    an AHI or any time, every figure is NaN.
    """
    error = ERRORS[check_choice("source", source, ERRORS)]
    if np.isnan(ahi) or not hours > 0:
        return AHIEstimate(np.nan, np.nan, np.nan, dict.fromkeys(SEVERITIES, np.nan))
    # The root of a Poisson count has a variance of 1/4. Add what a short night has more of it.
    chance = max(0, 1 / hours - 1 / _FULL_NIGHT) / 4
    margin = np.sqrt(error.margin**2 + 1.96**2 * chance)
    least, most = _root(np.maximum([ahi, max(ahi, at_most or 0)], error.floor))

    centres = np.linspace(least, most, 25)[:, None]  # Any share of the doubtful events may be real.
    edges = _root(np.array([*SEVERITIES.values()][1:]))
    below = np.mean(1 + np.tanh((edges - centres) * _SCALES_IN_MARGIN / margin / 2), axis=0) / 2
    probabilities = dict(zip(SEVERITIES, np.diff([0, *below, 1]).tolist(), strict=True))
    low, high = min(ahi, max(least - margin, 1) ** 2 - 1), (most + margin) ** 2 - 1
    return AHIEstimate(float(ahi), float(low), float(high), probabilities)


def _root(ahi: np.ndarray) -> np.ndarray:
    return np.sqrt(ahi + 1)
