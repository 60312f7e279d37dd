"""Desaturations and the indices of a night of SpO2."""

from typing import Any

import numpy as np
import pandas as pd

from sleepapnea._params import check_positive
from sleepapnea.data.annotations import event_table
from sleepapnea.data.recording import Recording
from sleepapnea.detectors.seconds import basis_seconds, time_basis
from sleepapnea.detectors.usable import why_too_slow
from sleepapnea.features.desaturations import event_area, find_desaturations
from sleepapnea.preprocessing.spo2 import ROUNDING, CleanSpO2, clean_spo2
from sleepapnea.scoring.channel_roles import best
from sleepapnea.scoring.counting import breathing_events, per_hour, scored_seconds, touches


def detect_desaturations(
    recording: Recording, *, drop: float = 3, channel: str = "spo2"
) -> pd.DataFrame:
    """Find the dips in a night's oxygen saturation.

    A desaturation is a fall of at least `drop` points within 120 s, from the highest value since
    the last dip. It spends at least 5 s in its lower half, and ends within a point of full
    recovery. Slow drift, dropouts and spikes are never desaturations.

    Parameters
    ----------
    recording : Recording
        A night with SpO2 at any rate, in percent or as a fraction.
    drop : float, default=3
        The least fall, in percentage points.
    channel : str, default="spo2"
        The channel's name or kind.

    Returns
    -------
    DataFrame
        Events with ``onset`` and ``duration`` in seconds, ``kind`` and ``label``; and also
        ``nadir`` (%), ``depth`` (points) and ``area`` below the starting value (% min).

    Raises
    ------
    ValueError
        If the readings are over 20 s apart, even if they are stored at a higher rate.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> spo2 = np.interp(np.arange(300), [100, 120, 130], [96, 90, 96])
    >>> night = sa.Recording("night", {"SpO2": sa.Signal(spo2, sfreq=1)})
    >>> sa.scoring.detect_desaturations(night)[["onset", "duration", "nadir", "depth", "area"]]
       onset  duration  nadir  depth  area
    0  100.0      29.0   90.0    6.0  1.49
    """
    drop = check_positive("drop", drop, "percentage points")
    spo2 = clean_spo2(recording.signals[channel], recording.duration)
    if spo2.is_too_slow:
        raise ValueError(f"Recording {recording.name!r}: {why_too_slow(channel, spo2)}")
    return find_desaturations(spo2.values, drop).drop(columns="time_to_nadir")


def oximetry_indices(
    recording: Recording, *, events: Any = None, channel: str = "spo2"
) -> dict[str, Any]:
    """Return the usual indices of a night of SpO2.

    They cover the time with a valid reading: during sleep if the night has stages, and otherwise
    all of it. With no such time they are NaN.

    Parameters
    ----------
    recording : Recording
        A night with SpO2 at any rate, in percent or as a fraction.
    events : DataFrame or list of tuples, optional
        Apneas and hypopneas, for ``event_hypoxic_burden``. By default, the night's scored events.
    channel : str, default="spo2"
        The channel's name or kind.

    Returns
    -------
    dict
        - ``hours``, and ``time_basis``: ``"sleep"`` or ``"recording"``.
        - ``odi3``, ``odi4``: the oxygen desaturation index, which is the number of desaturations
          of at least 3 or 4 points per hour.
        - ``t90_minutes``, ``t90_percent``, ``t88_minutes``, ``t88_percent``: time below 90% and
          below 88%.
        - ``mean``, ``nadir``: in percent.
        - ``event_hypoxic_burden``: the hypoxic burden of Azarbarzin et al. 2019
          (doi:10.1093/eurheartj/ehy624), in % min/h. It is the area that follows apneas and
          hypopneas, however shallow, and is NaN without events. Each event's baseline is the
          highest SpO2 in the 100 s before its end. Its window lies between the two peaks of the
          night's mean response.
        - ``desaturation_area``: the area of the desaturations of at least 3 points, in % min/h.
          ``hypoxic_burden`` is another key for this value, and is not Azarbarzin's measure.
        - ``reading_interval``: the true seconds between readings. Above 4 s, the ODI and the areas
          are too low. Above 20 s they are NaN.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> spo2 = np.interp(np.arange(3600) % 300, [100, 120, 130], [96, 90, 96])
    >>> night = sa.Recording("night", {"SpO2": sa.Signal(spo2, sfreq=1)})
    >>> indices = sa.scoring.oximetry_indices(night)
    >>> indices["odi4"], indices["nadir"], round(indices["desaturation_area"])
    (12.0, 90.0, 18)
    """
    spo2 = clean_spo2(recording.signals[channel], recording.duration)
    searched = scored_seconds(recording) if events is None else basis_seconds(recording)
    events = recording.events if events is None else event_table(events)
    return saturation_indices(recording, spo2, find_desaturations(spo2.scorable), events, searched)


def saturation_indices(
    recording: Recording,
    spo2: CleanSpO2,
    dips: pd.DataFrame,
    events: pd.DataFrame | None,
    searched: np.ndarray,
) -> dict[str, Any]:
    """Return `oximetry_indices` from the cleaned SpO2 and its desaturations of 3 points.

    `searched` marks the seconds in which `events` could have been found.
    """
    valid = basis_seconds(recording) & np.isfinite(spo2.values)
    values = spo2.values[valid] if valid.any() else np.array([np.nan])
    t90, t88 = (np.sum(values < limit - ROUNDING) if valid.any() else np.nan for limit in (90, 88))
    counted = valid & spo2.usable
    dips, searched = dips[touches(dips, counted)], searched & counted
    area = np.nan
    if events is not None:
        area = event_area(spo2.values, breathing_events(events[touches(events, searched)]))
    return {
        "hours": float(valid.sum() / 3600),
        "time_basis": time_basis(recording),
        "odi3": per_hour(len(dips), counted),
        "odi4": per_hour((dips["depth"] >= 4 - ROUNDING).sum(), counted),
        "t90_minutes": float(t90 / 60),
        "t90_percent": float(100 * t90 / len(values)),
        "mean": float(values.mean()),
        "nadir": float(values.min()),
        "hypoxic_burden": per_hour(dips["area"].sum(), counted),
        "event_hypoxic_burden": per_hour(area, searched),
        "desaturation_area": per_hour(dips["area"].sum(), counted),
        "t88_minutes": float(t88 / 60),
        "t88_percent": float(100 * t88 / len(values)),
        "reading_interval": spo2.interval if valid.any() else np.nan,
    }


def choose_spo2(recording: Recording, names: list[str]) -> tuple[str, CleanSpO2] | None:
    """Return the name and the `clean_spo2` of the best of some channels."""
    return best(
        names, lambda n: clean_spo2(recording.signals[n], recording.duration), lambda s: s.usable
    )
