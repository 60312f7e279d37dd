"""What a detector makes of a night, and how heartbeats and SpO2 are combined."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from sleepapnea.detectors.uncertainty import AHIEstimate, estimate_ahi

#: The AHI of a night whose every minute is apnea. It is fitted to the scorers' own minutes in the
#: 35 learning records of Apnea-ECG and the 25 of UCDDB.
AHI_PER_SHARE = 72.5

_HEART_IN_LOGIT = 1 / 3
_HEART_IN_COUNT = 1 / 4
_MAX_BEATS_ONLY = 1 / 3  # Of a combined night's minutes. With more, it has the heart's uncertainty.


@dataclass(frozen=True, eq=False)
class Detection:
    """Everything that a detector finds in one night. Get one from `Detector.detect`.

    Attributes
    ----------
    source : {'heartbeat', 'oximetry', 'combined', 'pipeline'}
        What made it. This sets the width of the AHI's interval.
    probability : ndarray of shape (n_minutes,)
        The probability that each minute holds an apnea or a hypopnea. Always finite.
    usable : ndarray of shape (n_minutes,)
        Whether each minute has enough plausible signal.
    expected : ndarray of shape (n_minutes,)
        The expected number of events in each minute.
    events : DataFrame or None
        The likely events, as from `Detector.predict_events`. None if the source does not time any.
    labels : str
        Whose scoring it follows. Only the default has the narrower interval of SpO2, since the
        others ignore shallow desaturations.
    beats_only : ndarray of shape (n_minutes,) or None
        In a combined detection, the minutes that have usable heartbeats but no usable SpO2.
    asleep : ndarray of shape (n_minutes,) or None
        The minutes that are at least half sleep. Without stages, it is all of them or None.
    refusal : str or None
        Why the signal gives no AHI, such as too much atrial fibrillation.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> night = sa.datasets.simulate_cohort(1, duration=7200, channels=["SpO2"], ahi=40)[0]
    >>> estimate = sa.load_pretrained("oximetry").detect(night).estimate()
    >>> estimate.low < estimate.ahi < estimate.high
    True
    >>> list(estimate.severity_probabilities)
    ['normal', 'mild', 'moderate', 'severe']
    """

    source: str
    probability: np.ndarray
    usable: np.ndarray
    expected: np.ndarray
    events: pd.DataFrame | None = None
    labels: str = "aasm"
    beats_only: np.ndarray | None = None
    asleep: np.ndarray | None = None
    refusal: str | None = None

    @classmethod
    def from_minutes(cls, probability: ArrayLike, usable: ArrayLike) -> Self:
        """Make a detection from any classifier's minutes, counting them as a scorer's would be.

        Parameters
        ----------
        probability : array-like of shape (n_minutes,)
            A minute is apnea from 0.5.
        usable : array-like of shape (n_minutes,)
            Whether each minute has enough signal.

        Returns
        -------
        Detection
            With the source ``"pipeline"``, and no events.
        """
        probability = np.asarray(probability, float)
        expected = AHI_PER_SHARE / 60 * (probability >= 0.5)
        return cls("pipeline", probability, np.asarray(usable, bool), expected)

    def estimate(self, counted: ArrayLike | None = None) -> AHIEstimate:
        """Estimate the AHI: the expected number of events per usable hour.

        Unlike `~sleepapnea.score_night`, it asks for no least usable time.

        Parameters
        ----------
        counted : array-like of shape (n_minutes,), optional
            The minutes to count over. By default, those of sleep if the night has stages, and
            otherwise all.

        Returns
        -------
        named tuple
            ``ahi``, the ends ``low`` and ``high`` of its 95% interval, and
            ``severity_probabilities``. All are NaN if no usable minute counts, or with a `refusal`.
        """
        counted = self.asleep if counted is None else counted
        minutes = self.usable if counted is None else np.asarray(counted, bool)
        if minutes.shape != self.usable.shape:
            raise ValueError(
                f"counted needs a value for each of the {len(self.usable)} minutes, got shape "
                f"{minutes.shape}."
            )
        minutes = minutes & self.usable
        if self.refusal or not minutes.any():
            return estimate_ahi(np.nan, 0, self.source)
        on_beats = self.beats_only is not None and self.beats_only[minutes].mean() > _MAX_BEATS_ONLY
        source = "heartbeat" if on_beats else error_source(self.source, self.labels)
        return estimate_ahi(60 * self.expected[minutes].mean(), minutes.sum() / 60, source)


def combine(heartbeat: Detection, oximetry: Detection) -> Detection:
    """Join the two detections of one night. A minute that only one can use is that one's.

    The timed events are the desaturations, and those from heartbeats where SpO2 is unusable.
    """
    beats_only = heartbeat.usable & ~oximetry.usable

    def blend(heart: np.ndarray, oxygen: np.ndarray, share: float) -> np.ndarray:
        shares = np.where(heartbeat.usable == oximetry.usable, share, beats_only)
        return shares * heart + (1 - shares) * oxygen

    heart, oxygen = logit(np.clip([heartbeat.probability, oximetry.probability], 1e-9, 1 - 1e-9))
    probability = expit(blend(heart, oxygen, _HEART_IN_LOGIT))
    expected = blend(heartbeat.expected, oximetry.expected, _HEART_IN_COUNT)
    events = oximetry.events
    if events is not None and heartbeat.events is not None:
        extra = heartbeat.events[beats_only[minute_of(heartbeat.events)]]
        events = pd.concat([events, extra]).sort_values("onset", ignore_index=True)
    usable = heartbeat.usable | oximetry.usable
    return replace(
        oximetry,
        source="combined",
        probability=probability,
        usable=usable,
        expected=expected,
        events=events,
        beats_only=beats_only,
        refusal=oximetry.refusal or heartbeat.refusal,
    )


def error_source(source: str, labels: str) -> str:
    """Return whose errors a detector has. With a database's own labels, it is any classifier's."""
    return source if labels == "aasm" else "pipeline"


def minute_of(events: pd.DataFrame) -> np.ndarray:
    """Return the minute in which each event counts: the one that holds its middle."""
    return ((events["onset"] + events["duration"] / 2) // 60).to_numpy(int)
