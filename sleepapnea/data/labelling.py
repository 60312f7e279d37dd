"""From what was scored in a night to a label for each epoch."""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from sleepapnea._parallel import progress
from sleepapnea._params import check_choice, check_positive
from sleepapnea.data.annotations import APNEA_KINDS
from sleepapnea.data.artefacts import spoiled_epochs
from sleepapnea.data.index import EpochIndex, as_recordings
from sleepapnea.data.intervals import TOLERANCE, count_epochs, merge, overlap, spans
from sleepapnea.data.recording import Recording

#: For each ``target`` of `make_epochs`, what the values 0, 1, ... of ``y`` stand for.
CLASS_NAMES = {
    "binary": ("normal", "apnea"),
    "three_class": ("normal", "rera", "apnea"),
    "subtype": ("normal", *APNEA_KINDS),
}


def make_epochs(
    recordings: Recording | Iterable[Recording],
    duration: float = 30,
    *,
    min_overlap: float = 0,
    target: str = "binary",
    drop_wake: bool = False,
    drop_artefacts: bool = False,
) -> tuple[EpochIndex, np.ndarray, np.ndarray]:
    """Cut scored nights into labelled epochs.

    An epoch that holds unscored time is left out. A labelled partial last epoch is kept. A night
    with per-epoch `Recording.labels` and no events is cut along its labels.

    Parameters
    ----------
    recordings : Recording or list of Recording
        The nights.
    duration : float, default=30
        Seconds in an epoch. With per-epoch labels it must be their length, or a multiple.
    min_overlap : float, default=0
        An epoch is positive with more than this many seconds of apnea or hypopnea. Time under two
        events counts once. Per-epoch labels do not give seconds, so they need 0.
    target : {"binary", "three_class", "subtype"}, default="binary"
        ``"binary"``: 0 normal, 1 apnea or hypopnea. ``"three_class"``: 0 normal, 1 respiratory
        effort-related arousal (RERA), 2 apnea or hypopnea. An epoch with both gets 2.
        ``"subtype"``: 0 normal, 1 obstructive, 2 central, 3 mixed, 4 apnea of unknown type,
        5 hypopnea. The kind with the most seconds wins, and a tie goes to the lower number.
        `~sleepapnea.data.CLASS_NAMES` has the names.
    drop_wake : bool, default=False
        Leave out epochs that are more than half wake. Needs stages.
    drop_artefacts : bool, default=False
        Leave out epochs staged as artefact, and those in which over a tenth of a channel is
        missing, or over a tenth of an EEG or ECG is flat or clipped. Reads the signals.

    Returns
    -------
    X : EpochIndex of shape (n_epochs,)
        The position of each epoch in its night.
    y : ndarray of int of shape (n_epochs,)
        The labels.
    groups : ndarray of shape (n_epochs,)
        The person of each epoch, for `~sklearn.model_selection.GroupKFold`.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> night = sa.Recording("night", events=[(25, 20, "hypopnea")], duration=100, subject="p1")
    >>> X, y, groups = sa.make_epochs([night])
    >>> y
    array([1, 1, 0, 0])
    >>> sa.make_epochs([night], min_overlap=10)[1]
    array([0, 1, 0, 0])
    """
    nights = as_recordings(recordings)
    duration = check_positive("duration", duration, "seconds")
    check_choice("target", target, CLASS_NAMES)
    if not 0 <= min_overlap < duration:
        raise ValueError(
            f"min_overlap={min_overlap:g} must be at least 0 and below the {duration:g} s of an "
            "epoch."
        )

    onsets, targets = [], []
    for night in progress(nights, desc="Labelling", unit="night"):
        start, table = _scored_epochs(night, duration, min_overlap)
        stop = np.minimum(start + duration, night.duration)
        keep = overlap(np.minimum(night.unscored, night.duration), start, stop) <= TOLERANCE
        if drop_wake and len(start):
            keep &= ~_is_wake(night, start, stop)
        if drop_artefacts and len(start):
            keep &= ~spoiled_epochs(night, start, stop)
        onsets.append(start[keep])
        targets.append(_classify(table, start[keep], stop[keep], min_overlap, target))

    if unscored := [n.name for n in nights if n.events is None and n.labels is None]:
        warnings.warn(
            f"Nobody scored apnea in {unscored}, so they give no epochs. Give them events or "
            "labels, or pass a Recording straight to a fitted pipeline to predict it.",
            stacklevel=2,
        )
    ids = np.repeat(np.arange(len(nights)), [len(start) for start in onsets])
    X = EpochIndex(nights, ids, np.concatenate(onsets), duration, target=target)
    return X, np.concatenate(targets), X.subjects


def _scored_epochs(
    night: Recording, duration: float, min_overlap: float
) -> tuple[np.ndarray, pd.DataFrame]:
    """Return the onsets of the epochs that a verdict covers, and the table that holds it."""
    if night.events is None:
        return _labelled_epochs(night, duration, min_overlap)
    start, stop = spans(night.events[night.events["kind"].isin(APNEA_KINDS)]).T
    if 2 * np.sum((stop <= np.maximum(start, 0)) | (start >= night.duration)) > len(start):
        warnings.warn(
            f"Most apneas of {night.name!r} have no duration or lie outside its "
            f"{night.duration:g} s, so they make no epoch positive. Give their onsets and "
            "durations in seconds from its start.",
            stacklevel=3,
        )
    return np.arange(count_epochs(night.duration, duration)) * duration, night.events


def _labelled_epochs(
    night: Recording, duration: float, min_overlap: float
) -> tuple[np.ndarray, pd.DataFrame]:
    """Cut along the longest labels that fit: a database may give several lengths side by side."""
    labels = night.labels
    if labels is None or labels.empty:
        return np.empty(0), pd.DataFrame(columns=["onset", "duration", "kind"])
    lengths = labels["duration"].round(6)
    partial = (spans(labels)[:, 1] >= night.duration - TOLERANCE) & (lengths < duration)
    whole = np.unique(lengths[~partial]) if (~partial).any() else np.unique(lengths)
    fitting = [
        length for length in whole if np.isclose(duration / length, round(duration / length))
    ]
    if not fitting or min_overlap > 0:
        raise ValueError(
            f"{night.name!r} has a label for each {whole[0]:g} s, not events, so it does not say "
            f"when or how long within them. Use duration={whole[0]:g} or a multiple, and "
            "min_overlap=0."
        )
    length = max(fitting)
    table = labels[(lengths == length) | (partial & ~lengths.isin(whole) & (lengths < length))]

    # Each unbroken run of labels is cut from its own first one, which a crop or a gap may shift.
    onsets = []
    for first, last in merge(spans(table) + np.array([0, TOLERANCE])):
        count = count_epochs(min(last - TOLERANCE, night.duration) - first, duration)
        start = first + np.arange(count) * duration
        onsets.append(start[np.minimum(start + duration, night.duration) <= last])
    others = spans(labels.drop(table.index))
    if np.sum(np.diff(others).ravel() - overlap(spans(table), *others.T)) > 2 * length:
        warnings.warn(
            f"{night.name!r} has labels of several lengths, and only those of {length:g} s give "
            "epochs. Give every label the length of one epoch.",
            stacklevel=4,
        )
    start = np.concatenate(onsets)
    return start[start >= 0], table


def _classify(
    table: pd.DataFrame, start: np.ndarray, stop: np.ndarray, min_overlap: float, target: str
) -> np.ndarray:
    def seconds(*kinds: str) -> np.ndarray:
        return overlap(spans(table[table["kind"].isin(kinds)]), start, stop)

    apnea = seconds(*APNEA_KINDS) > min_overlap + TOLERANCE
    if target == "three_class":
        return np.where(apnea, 2, seconds("rera") > min_overlap + TOLERANCE)
    if target == "subtype":
        by_kind = np.round([seconds(kind) for kind in APNEA_KINDS], 6)
        return np.where(apnea, 1 + by_kind.argmax(axis=0), 0)
    return apnea.astype(int)


def _is_wake(night: Recording, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    if night.stages is None:
        raise ValueError(
            f"{night.name!r} has no sleep stages, so wake cannot be left out. Give it stages, or "
            "leave out drop_wake=True."
        )
    wake = spans(night.stages[night.stages["stage"] == "W"])
    return overlap(wake, start, stop) > (stop - start) / 2 + TOLERANCE
