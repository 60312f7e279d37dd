"""Apnea labels derived from airflow alone, for a database in which nobody scored apnea."""

import numpy as np

from sleepapnea.data.annotations import SLEEP_STAGES
from sleepapnea.data.intervals import overlap, runs, spans
from sleepapnea.data.recording import Recording
from sleepapnea.features.airflow import FLOW_ONLY_DROP, find_falls
from sleepapnea.features.excursion import RATE, measure_breathing


def label_from_airflow(recording: Recording, channel: str = "airflow") -> Recording:
    """Derive apneas and hypopneas from the size of the breaths.

    Sleep-EDF has airflow at 1 Hz, but no oximetry or effort, so the clinical rules of
    `~sleepapnea.scoring.detect_breathing_events` cannot confirm a hypopnea there. This rule needs
    airflow alone. Its labels are derived, not scored by a person, and should be reported as such.

    Both functions measure breaths and their baseline in the same way: see :doc:`/guide/scoring`.
    Here, a fall to half the baseline or less for 10 s is a hypopnea. It is an apnea if 10 s of it
    are at a tenth or less. Time is unscored where the sensor is lost and, if the night has stages,
    outside sleep.

    Parameters
    ----------
    recording : Recording
        A night with airflow at 1 Hz or more.
    channel : str, default="airflow"
        Its name or kind.

    Returns
    -------
    Recording
        With these `events`, labelled ``"derived from airflow"``, in place of any that it had.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> flow = np.sin(np.arange(600) * 1.6)
    >>> flow[300:320] = 0
    >>> night = sa.Recording("night", {"Flow": sa.Signal(flow, sfreq=1)})
    >>> sa.papers.label_from_airflow(night).events
       onset  duration   kind                 label
    0  300.0     20.25  apnea  derived from airflow
    """
    signal = recording.pick(channel).signals[channel]
    if signal.sfreq < 1:
        raise ValueError(
            f"{recording.name!r}: airflow at {signal.sfreq:g} Hz is too slow to show breaths. Use "
            "a channel of 1 Hz or more."
        )
    flow = measure_breathing(signal, recording.duration)
    scored = flow.usable
    if recording.stages is not None:
        sleep = recording.stages[recording.stages["stage"].isin(SLEEP_STAGES)]
        seconds = np.arange(len(scored))
        scored &= overlap(spans(sleep), seconds, seconds + 1) > 0
    events = [
        (*fall.seconds, "apnea" if fall.pause else "hypopnea", "derived from airflow")
        for fall in find_falls(flow, FLOW_ONLY_DROP)
        if scored[fall.start // RATE]
    ]
    return recording.replace(events=events, labels=None, unscored=runs(~scored))
