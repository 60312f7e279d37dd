"""Putting rows with time stamps on a regular grid of samples."""

from datetime import datetime, timedelta

import numpy as np

from sleepapnea.data.channels import channel_kind
from sleepapnea.data.signal import Signal
from sleepapnea.io.contents import UNKNOWN_DATE, Contents, unique_names
from sleepapnea.io.errors import FormatError, warn
from sleepapnea.io.limits import MAX_SAMPLES, check_extent
from sleepapnea.io.tables.clock import DAY, Times, undo_clock_change
from sleepapnea.io.tables.columns import split_unit

# Below these rates a column of times is more likely in milliseconds than in seconds.
_SLOWEST = {"eeg": 10, "ecg": 10, "eog": 10, "airflow": 0.5, "thorax": 0.5, "abdomen": 0.5}


def from_start(times: Times, where: str) -> tuple[np.ndarray, datetime | None]:
    """Return rising or falling times as seconds from the start, and the start if it is known."""
    seconds = times.seconds
    if times.midnight and times.midnight.date() == UNKNOWN_DATE and not times.unclear_date:
        seconds = np.unwrap(seconds, period=DAY)
    elif times.midnight and np.ptp(seconds) < DAY and np.median(np.diff(seconds, prepend=0)) > 0:
        # Each row may have the date of the evening.
        seconds = seconds + DAY * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -DAY * 0.9)
    if times.midnight:
        seconds = undo_clock_change(seconds, times.midnight, where)
    origin = seconds.min()
    check_extent(where, 0, seconds.max() - origin)
    if times.midnight:
        check_extent(where, 0, abs(origin))
        return seconds - origin, times.midnight + timedelta(seconds=origin)
    if 0 <= origin < DAY:  # Annotations count from the same zero.
        return seconds, None
    warn(f"{where}: its times begin at {origin:g} s. Counting from its first row instead.")
    return seconds - origin, None


def on_grid(
    columns: list[tuple[str, np.ndarray]],
    times: Times | None,
    sfreq: float | None,
    where: str,
    stated_unit: bool = True,
) -> Contents:
    """Return named columns as signals. Where no row has a sample's time, it is missing."""
    headers = [split_unit(header) for header, _ in columns]
    names = unique_names(name for name, _ in headers)
    n_rows, contents = len(columns[0][1]), Contents()
    if times is None:
        if sfreq is None:
            raise FormatError(
                f"{where} has no time column. Give its sampling rate, as sfreq=. If it lists "
                "heartbeats, name the column 'RR' or 'beats'."
            )
        index = np.arange(n_rows)
    else:
        seconds, contents.start = from_start(times, where)
        contents.utc_offset = times.utc_offset
        order = slice(None, None, -1 if seconds[-1] < seconds[0] else 1)  # Newest first.
        index, rate = _place(seconds[order], sfreq, where)
        index = index[order]
        if not (sfreq or stated_unit or times.midnight):
            _check_rate(names, rate, where)
        sfreq = rate
    size = int(index.max()) + 1
    check_extent(where, size, size / sfreq)
    if size * len(columns) > MAX_SAMPLES or size > max(100 * n_rows, 10 * DAY):
        raise FormatError(
            f"{where} has {n_rows} rows, but its times span {size:,} samples, so nearly all would "
            "be missing. Check its times."
        )
    for name, (_, unit), (_, values) in zip(names, headers, columns, strict=True):
        data, present = np.full(size, np.nan), ~np.isnan(values)
        data[index[present]] = values[present]
        contents.signals[name] = _at_own_rate(data, sfreq, unit)
    contents.duration = size / sfreq
    return contents


def _at_own_rate(data: np.ndarray, sfreq: float, unit: str) -> Signal:
    """Return a slower channel, which fills only every n-th row from the first, at its own rate."""
    filled = np.flatnonzero(~np.isnan(data))
    step = int(np.gcd.reduce(filled)) if len(filled) >= 10 else 1
    return Signal(data[::step].copy(), sfreq / step, unit)


def _place(seconds: np.ndarray, sfreq: float | None, where: str) -> tuple[np.ndarray, float]:
    """Return each row's sample number, and the sampling rate."""
    steps = np.diff(seconds)
    if (steps < 0).any():
        row = int((steps < 0).argmax())
        raise FormatError(
            f"{where}: time goes back by {-steps[row]:g} s after row {row + 1}. Export it with a "
            "24-hour clock and one recording to a file."
        )
    if not len(steps) or np.mean(steps == 0) > 0.4:
        if sfreq is None:
            raise FormatError(
                f"{where}: its times are too few or too coarse to give the sampling rate. Give it, "
                "as sfreq=."
            )
        seconds = seconds + (np.arange(len(seconds)) - np.searchsorted(seconds, seconds)) / sfreq
    elif sfreq is None:
        sfreq = _rate(steps)
    elif not 0.9 < sfreq / (rate := _rate(steps)) < 1.1:
        raise FormatError(
            f"{where}: its times give {rate:g} Hz, but sfreq is {sfreq:g}. Leave sfreq out, or "
            "give the time column's unit in its name, as in 'time (ms)'."
        )
    check_extent(where, seconds[-1] * sfreq, seconds[-1])
    exact = seconds * sfreq
    # Counting steps is proof against jitter, as long as it keeps to the clock.
    index = np.cumsum(np.r_[np.round(exact[0]), np.maximum(1, np.round(np.diff(exact)))])
    if np.abs(index - exact).max() >= 0.999:
        index = np.round(exact[0]) + np.round(exact - exact[0])
        if lost := int((np.diff(index) == 0).sum()):
            warn(
                f"{where}: its times repeat or are uneven. At {sfreq:g} Hz, {lost} rows fall on "
                "the sample of the next, which replaces them."
            )
    return index.astype(int), sfreq


def _rate(steps: np.ndarray) -> float:
    """Return the roundest rate that fits the steps between rows, apart from gaps."""
    steps = steps[steps > 0]
    usual = np.percentile(steps, 50, method="lower")
    regular = (steps > usual * 0.45) & (steps < usual * 1.55)
    step = steps[regular].mean()
    if not step > 1e-7:
        return np.inf
    # Each unbroken run of rows adds the rounding of its two ends.
    runs = 1 + np.count_nonzero(regular[1:] & ~regular[:-1])
    doubt = max(np.ptp(steps[regular]) * runs / regular.sum(), step * 1e-6)
    for digits in range(7):
        rate = round(1 / step, digits) if step <= 1 else 1 / round(step, digits)
        if rate and abs(1 / rate - step) <= doubt:
            return float(rate)
    return float(1 / step)


def _check_rate(names: list[str], rate: float, where: str) -> None:
    for name in names:
        if rate < _SLOWEST.get(channel_kind(name) or "", 1 / 60):
            raise FormatError(
                f"{where}: if its times are seconds, {name!r} has only {rate:g} Hz. Give their "
                "unit in the column's name, as in 'time (ms)' or 'time (s)'."
            )
