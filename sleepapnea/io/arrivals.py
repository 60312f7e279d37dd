"""Telling lost data from late data, where a phone stamps each packet as it arrives.

The order of the rows and the sensor's own intervals are exact. The stamps are not: a packet can be
seconds late, and the phone's clock can step back. A delay passes, whereas a loss leaves every later
stamp ahead of the sum of the intervals.
"""

import numpy as np

_BEAT_WINDOW = 30  # Beats, which outlast any delay.
_BEAT_TOLERANCE = 1.5  # Seconds. Stamps are often whole seconds, and step back by up to 1.3.
_LONGEST_DELAY = 10.0  # Seconds.


def lost_time(lag: np.ndarray, window: int, tolerance: float) -> np.ndarray:
    """Return the seconds that were lost just before each row.

    `lag` is each row's stamp minus its time by the sensor. A loss raises the least lag of `window`
    rows by more than `tolerance`.
    """
    lost, since, level, longest_delay = np.zeros(len(lag)), 0, np.inf, 0.0
    for row in (np.flatnonzero(np.diff(lag) > tolerance / 2) + 1).tolist():
        before = lag[max(since, row - window) : row].min()
        before = min(before, level) if row - since < window else before
        after = lag[row : row + window].min()
        # In the last rows, a delay has no time to pass.
        is_near_end = len(lag) - row < window / 3
        if after - before > max(tolerance, 1.5 * longest_delay * is_near_end):
            lost[row], since, level = after - before, row, after
        longest_delay = max(longest_delay, min(lag[row] - after, _LONGEST_DELAY))
    return lost


def beats_from_arrivals(stamps: np.ndarray, intervals: np.ndarray) -> np.ndarray:
    """Return beat times, on the clock of the `stamps` at which `intervals` arrived, in seconds.

    Each interval ends in a beat. The first one, and the first after each loss, also begins in one.
    """
    ends = np.cumsum(intervals)
    lag = stamps - ends
    lost = lost_time(lag, _BEAT_WINDOW, _BEAT_TOLERANCE)
    # The promptest of the first packets sets the clock.
    ends += np.cumsum(lost) + lag[:_BEAT_WINDOW].min()
    firsts = np.r_[0, np.flatnonzero(lost)]
    return np.insert(ends, firsts, (ends - intervals)[firsts])
