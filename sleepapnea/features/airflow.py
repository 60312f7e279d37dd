"""Finding the falls in airflow that are apneas, or may be hypopneas."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sleepapnea.data.intervals import runs
from sleepapnea.features.excursion import MAX_EVENT, RATE, Breathing

#: The least fall for a hypopnea that a desaturation or an arousal confirms, by the AASM.
CONFIRMED_DROP = 0.3

#: The least fall for a hypopnea from airflow alone, as CPAP machines count them.
FLOW_ONLY_DROP = 0.5

#: Samples in a usual breath.
BREATH = 4 * RATE

_APNEA = 0.1  # The most that is left of the baseline excursion.
_REAL_BREATH = 0.25
_QUIET = 0.4  # A quiet breath against the deep ones that end an event.
_MIN_EVENT = 10 * RATE
_EDGE = 3 * RATE // 2


class Fall(NamedTuple):
    """A fall in airflow of at least 10 s, in samples at `RATE`."""

    start: int
    stop: int
    #: The part that makes it an apnea: a fall of 90% for 10 s. None if there is none.
    pause: slice | None

    @property
    def span(self) -> slice:
        """Its samples."""
        return slice(self.start, self.stop)

    @property
    def seconds(self) -> tuple[float, float]:
        """Its onset and duration."""
        return self.start / RATE, (self.stop - self.start) / RATE


def find_falls(flow: Breathing, drop: float) -> list[Fall]:
    """Return each fall of at least a share `drop` of the baseline excursion, in order."""
    return [Fall(*fields) for fields in _falls(flow, 1 - drop)]


def _falls(flow: Breathing, most: float) -> Iterator[tuple[int, int, slice | None]]:
    """Yield the fields of each `Fall` to at most a share `most` of the baseline."""
    done = 0
    for first, _ in _long_runs(flow.excursion <= most * flow.baseline):
        if first < done or not flow.baseline[first] > 0:
            continue
        left = flow.excursion[first : first + MAX_EVENT * RATE] / flow.baseline[first]
        length = int(np.argmax(~(left <= most)))
        if length == 0 or np.isnan(left[length]):
            # No recovery: a new level of breathing, as after turning over, or a lost sensor. Only
            # a pause that a breath ends is an event.
            for start, stop in _long_runs(left[: length or None] <= _APNEA):
                if (left[stop : stop + BREATH] > _REAL_BREATH).any():
                    done = first + stop
                    yield first + start, done, slice(first + start, done)
            continue
        done = first + length
        # The windows reach into the breath on each side. Give back what is not yet at the floor.
        low = left[:length] <= np.median(left[:length]) + _APNEA
        lead, tail = np.minimum([np.argmax(low), np.argmax(low[::-1])], _EDGE)
        first, left = first + lead, left[lead : length - tail]
        if len(left) < _MIN_EVENT:
            continue
        for start, stop, pause in _split(left):
            if pause is not None and not flow.stable[first]:
                # Quiet breaths around a pause only look small against a baseline of deep ones.
                start += np.flatnonzero(left[start : pause[0]] > _QUIET).max(initial=0)
                stop = pause[1] + np.flatnonzero(left[pause[1] : stop] > _QUIET).min(
                    initial=stop - pause[1]
                )
            yield first + start, first + stop, None if pause is None else slice(*(first + pause))


def _split(left: np.ndarray) -> Iterator[tuple[int, int, np.ndarray | None]]:
    """Part a fall at each real breath between two pauses, even one well below the baseline."""
    pauses = _long_runs(left <= _APNEA)
    peaks = [a[1] + np.argmax(left[a[1] : b[0]]) for a, b in pairwise(pauses)]
    cuts = [peak for peak in peaks if left[peak] > _REAL_BREATH]
    for start, stop in pairwise([0, *cuts, len(left)]):
        inside = pauses[(pauses[:, 0] >= start) & (pauses[:, 1] <= stop)]
        yield start, stop, np.array([inside.min(), inside.max()]) if len(inside) else None


def _long_runs(mask: np.ndarray) -> np.ndarray:
    found = runs(mask)
    return found[found[:, 1] - found[:, 0] >= _MIN_EVENT]
