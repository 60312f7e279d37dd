"""The ``X`` of a pipeline: the positions of epochs in whole recordings."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from sleepapnea._params import check_positive
from sleepapnea.data.intervals import count_epochs
from sleepapnea.data.recording import Recording

#: Seconds in an epoch, where nothing else says.
DEFAULT_DURATION = 30.0

#: The names that the readers give to what has no file.
_UNNAMED = ("recording", "raw")

_NOT_A_TABLE = (
    "X holds positions in recordings, not samples, so it has no columns. Put Epocher() and "
    "a feature step, or HRVFeatures(), before any step that needs a table. To give "
    "each channel its own steps, use a FeatureUnion with PickChannels in each branch, not a "
    "ColumnTransformer. Call permutation_importance and the like on the features, as in "
    "permutation_importance(pipeline[-1], pipeline[:-1].transform(X), y)."
)


class _Shape(tuple[int]):
    """The shape of an `EpochIndex`. It tells those who ask for its columns why it has none."""

    def __getitem__(self, key: Any) -> Any:
        if key == 1:
            raise _NoColumnsError(_NOT_A_TABLE)
        return super().__getitem__(key)


class _NoColumnsError(IndexError, TypeError):
    pass


class EpochIndex:
    """The ``X`` of a pipeline: the position of each epoch in its recording.

    It holds no samples, so it is cheap to split and to send to other processes. Get one from
    `make_epochs`, or from `from_recordings` for nights without labels. Index it as you would
    a 1-D array. The result is always an `EpochIndex`.

    Parameters
    ----------
    recordings : sequence of Recording
        The nights.
    recording_ids : array-like of shape (n_epochs,)
        Position in `recordings` of each epoch's night.
    onsets : array-like of shape (n_epochs,)
        Start of each epoch, in seconds from the start of its night.
    duration : float
        Length of every epoch in seconds.
    target : str, optional
        The ``target`` of `make_epochs`, which says what the values of ``y`` stand for.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> X = sa.EpochIndex.from_recordings([sa.Recording("night", duration=100)], duration=30)
    >>> X.shape, X[1:].onsets
    ((4,), array([30., 60., 90.]))
    """

    def __init__(
        self,
        recordings: Iterable[Recording],
        recording_ids: ArrayLike,
        onsets: ArrayLike,
        duration: float,
        *,
        target: str | None = None,
    ) -> None:
        self.target = target
        recordings = list(recordings)
        # Nights that no epoch points to are let go, so that a fold does not carry the whole cohort.
        used, self.recording_ids = np.unique(np.asarray(recording_ids, int), return_inverse=True)
        self.recordings = [recordings[i] for i in used]
        self.onsets = np.asarray(onsets, dtype=float)
        self.duration = check_positive("duration", duration, "seconds")
        if self.onsets.ndim != 1 or self.onsets.shape != self.recording_ids.shape:
            raise ValueError("recording_ids and onsets must both have one entry for each epoch.")

    @classmethod
    def from_recordings(
        cls, recordings: Recording | Iterable[Recording], duration: float = DEFAULT_DURATION
    ) -> "EpochIndex":
        """Index every epoch of some nights, scored or not.

        Parameters
        ----------
        recordings : Recording or list of Recording
            The nights.
        duration : float, default=30
            Seconds in an epoch. A partial last epoch is kept.

        Returns
        -------
        EpochIndex
            Epochs in order of night, then of time.
        """
        nights = as_recordings(recordings)
        duration = check_positive("duration", duration, "seconds")
        counts = [count_epochs(night.duration, duration) for night in nights]
        onsets = np.concatenate([np.arange(count) * duration for count in counts])
        return cls(nights, np.repeat(np.arange(len(nights)), counts), onsets, duration)

    @property
    def shape(self) -> tuple[int]:
        """The number of epochs, as a tuple."""
        return _Shape([len(self)])

    @property
    def subjects(self) -> np.ndarray:
        """The person of each epoch, of shape (n_epochs,)."""
        return np.array([night.subject for night in self.recordings])[self.recording_ids]

    @property
    def records(self) -> np.ndarray:
        """The name of each epoch's night, or its person if it has none. Shape (n_epochs,)."""
        names = [
            night.subject if night.name in _UNNAMED else night.name for night in self.recordings
        ]
        return np.array(names)[self.recording_ids]

    def by_recording(self) -> Iterator[tuple[Recording, np.ndarray]]:
        """Go through the nights.

        Yields
        ------
        recording : Recording
            A night.
        rows : ndarray of int
            Positions of its epochs, in rising order.
        """
        order = np.argsort(self.recording_ids, kind="stable")
        bounds = np.searchsorted(self.recording_ids[order], np.arange(len(self.recordings) + 1))
        for i, recording in enumerate(self.recordings):
            yield recording, order[bounds[i] : bounds[i + 1]]

    def map(self, function: Callable[[Recording], Recording]) -> "EpochIndex":
        """Return the same epochs, pointing into changed nights.

        Parameters
        ----------
        function : callable
            Takes a `Recording` and returns one with the same timing.

        Returns
        -------
        EpochIndex
            The same epochs.
        """
        nights = [function(night) for night in self.recordings]
        return EpochIndex(
            nights, self.recording_ids, self.onsets, self.duration, target=self.target
        )

    def __len__(self) -> int:
        return len(self.onsets)

    def __getitem__(self, key: Any) -> "EpochIndex":
        if isinstance(key, tuple) and len(key) == 2 and takes_all(key[1]):
            key = key[0]
        ids, onsets = np.atleast_1d(self.recording_ids[key], self.onsets[key])
        return EpochIndex(self.recordings, ids, onsets, self.duration, target=self.target)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NoReturn:
        raise TypeError(_NOT_A_TABLE)

    def __repr__(self) -> str:
        people = len({night.subject for night in self.recordings})
        return (
            f"EpochIndex({len(self)} epochs of {self.duration:g} s, "
            f"recordings={len(self.recordings)}, people={people})"
        )


def as_recordings(recordings: Recording | Iterable[Recording]) -> list[Recording]:
    """Return one night or several as a list that is not empty."""
    nights = [recordings] if isinstance(recordings, Recording) else list(recordings)
    if not nights:
        raise ValueError("There are no recordings. Pass a Recording or a list of them.")
    for night in nights:
        if not isinstance(night, Recording):
            raise TypeError(
                f"Expected Recording objects, got {type(night).__name__}. Read files with "
                "read_recording first."
            )
    return nights


def as_index(X: Any, duration: float | None = None) -> EpochIndex | None:
    """Return an index, a night or a list of nights as an index, and None for anything else.

    `duration` is the epoch length that a step was fitted on. Nights are cut to it, and epochs of
    another length are an error.
    """
    if isinstance(X, list | tuple) and len(X) > 0 and isinstance(X[0], Recording):
        return EpochIndex.from_recordings(X, duration or DEFAULT_DURATION)
    if isinstance(X, Recording):
        return as_index([X], duration)
    if not isinstance(X, EpochIndex):
        return None
    if duration is not None and not np.isclose(X.duration, duration, rtol=1e-9):
        raise ValueError(
            f"X has epochs of {X.duration:g} s, but this step was fitted on {duration:g} s. Use "
            f"make_epochs(..., duration={duration:g}), or fit again."
        )
    return X


def takes_all(key: Any) -> bool:
    """Tell whether an index keeps a whole axis."""
    return key is Ellipsis or (isinstance(key, slice) and key == slice(None))
