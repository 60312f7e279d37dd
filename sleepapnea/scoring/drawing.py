"""SVG paths and axes for the report.

Each panel is an SVG that stretches to any width, with its labels in HTML so that they stay legible
on a phone. Its x is time, and its y runs from 0 at the top to 100.
"""

from dataclasses import dataclass, field

import numpy as np

from sleepapnea.data.intervals import runs

_DAY = 86400
_TIME_STEPS = (10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 28800)  # Seconds.


@dataclass(frozen=True)
class Panel:
    """One plot."""

    title: str
    #: The path of each shape, by its CSS class.
    shapes: dict[str, str]
    #: Labels, by their y.
    ticks: dict[float, str] = field(default_factory=dict)


@dataclass(frozen=True)
class TimeAxis:
    """The x that some panels share."""

    #: In the units of the panels' paths.
    width: float
    #: Labels, by their place in percent.
    ticks: dict[float, str]
    caption: str


def time_axis(start: float, stop: float, unit: float, clock: float | None, most: int) -> TimeAxis:
    """Return up to `most` round labels from `start` to `stop` s, for paths in units of `unit` s.

    `clock` is the time of day at 0 s, in seconds, or None to show elapsed time.
    """
    length, offset = stop - start, clock or 0
    step = next((s for s in _TIME_STEPS if length / s < most), _DAY * (1 + length // (most * _DAY)))
    times = np.arange(np.ceil((start + offset) / step) * step, stop + offset + 1e-6, step)
    ticks = {
        100 * (time - offset - start) / length: time_label(time - offset, clock, step < 60)
        for time in times
    }
    caption = "Time from the start of the recording (h:min)" if clock is None else "Time of day"
    return TimeAxis(length / unit, ticks, caption)


def time_label(time: float, clock: float | None, seconds: bool = False) -> str:
    """Write a time as hours and minutes: elapsed or, with a `clock`, of the day."""
    minute, second = divmod(round(time if clock is None else (time + clock) % _DAY), 60)
    text = f"{minute // 60}:{minute % 60:02}".zfill(4 if clock is None else 5)
    return f"{text}:{second:02}" if seconds else text


def value_axis(
    series: list[np.ndarray], low: float, high: float
) -> tuple[list[np.ndarray], dict[float, str]]:
    """Return the y of each series, and labels at multiples of 10 from `high` down."""
    step = 10 * np.ceil((high - low) / 40)
    ticks = {100 * (high - v) / (high - low): f"{v:g}" for v in np.arange(high, low - 1, -step)}
    return [100 * (high - values) / (high - low) for values in series], ticks


def blocks(intervals: np.ndarray, top: float = 0, bottom: float = 100) -> str:
    """Return the path of a block for each interval."""
    return "".join(f"M{a:.2f} {top:g}H{b:.2f}V{bottom:g}H{a:.2f}Z" for a, b in intervals)


def line(x: np.ndarray, y: np.ndarray) -> str:
    """Return the path through some points, broken at each NaN."""
    return "".join(
        "M" + "L".join(f"{round(x[i], 2):g} {y[i]:.1f}" for i in range(start, stop)) + "h0"
        for start, stop in runs(np.isfinite(y))
    )


def steps(intervals: np.ndarray, y: np.ndarray) -> str:
    """Return the path of a level for each interval, joined to the one before if they meet."""
    meets = np.r_[False, np.isclose(intervals[1:, 0], intervals[:-1, 1])]
    return "".join(
        (f"V{level:g}" if joined else f"M{start:.2f} {level:g}") + f"H{stop:.2f}"
        for (start, stop), level, joined in zip(intervals, y, meets, strict=False)
    )


def band(top: np.ndarray, bottom: np.ndarray) -> str:
    """Return the path of the area between two series that are level within each unit of x."""
    return "".join(
        f"M{start} {top[start]:.1f}"
        + "".join(f"V{top[i]:.1f}h1" for i in range(start, stop))
        + "".join(f"V{bottom[i]:.1f}h-1" for i in reversed(range(start, stop)))
        + "Z"
        for start, stop in runs(np.isfinite(top))
    )
