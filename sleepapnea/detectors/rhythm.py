"""A night's heartbeats, and whether their rhythm allows an AHI."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sleepapnea.data.intervals import count_epochs
from sleepapnea.detectors.seconds import covered
from sleepapnea.preprocessing.rr import fibrillation, is_plausible

#: Stands where a channel's name would, for beats that came with the recording.
GIVEN_BEATS = "beat times"

_NOTABLE = 300  # Seconds of irregular rhythm that get a note.
_TOO_IRREGULAR = 1 / 3  # Share of the beats' time. The rest may then not stand for the night.


@dataclass(frozen=True)
class Heartbeats:
    """The beats of one channel, or those that came with the recording."""

    name: str
    times: np.ndarray
    duration: float

    @cached_property
    def present(self) -> np.ndarray:
        """Whether each second lies between two plausible beats."""
        pairs = np.column_stack([self.times[:-1], self.times[1:]])
        return covered(pairs[is_plausible(np.diff(self.times))], count_epochs(self.duration, 1))

    @cached_property
    def irregular_spans(self) -> np.ndarray:
        """The start and end of each stretch that looks like atrial fibrillation, in seconds."""
        return fibrillation(self.times)

    @cached_property
    def irregular(self) -> np.ndarray:
        """Whether each second has beats that look like atrial fibrillation."""
        return self.present & covered(self.irregular_spans, len(self.present))

    @property
    def note(self) -> str | None:
        """What to tell a reader about an irregular rhythm, if there is much of it."""
        if self.irregular.sum() < _NOTABLE:
            return None
        return (
            f"The heart rhythm in {self.name} is irregular for {self.irregular.sum() / 60:.0f} min "
            f"({self._irregular_share:.0%} of the beats' time), as in atrial fibrillation or a "
            "noisy ECG. Heartbeats cannot show apnea there."
        )

    @property
    def refusal(self) -> str | None:
        """Why these beats give no AHI, if they are too often irregular."""
        if self.note and self._irregular_share >= _TOO_IRREGULAR:
            return f"{self.note} That is too much of the night for an AHI from heartbeats."
        return None

    @property
    def _irregular_share(self) -> float:
        return float(self.irregular.sum() / self.present.sum())
