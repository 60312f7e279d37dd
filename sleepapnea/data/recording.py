"""One night: its signals and what was scored in it."""

import copy
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sleepapnea._params import check_positive
from sleepapnea.data import annotations, intervals
from sleepapnea.data.channels import as_list, find_channel, is_kind, match_channels
from sleepapnea.data.signal import Signal, crop_signal, signal_fingerprint


class _Signals(dict[str, Signal]):
    """Signals by name. A key may also be a kind, or another spelling of a lead."""

    def __missing__(self, query: str) -> Signal:
        return self[find_channel(query, self, "The recording")]

    def __contains__(self, query: object) -> bool:
        return isinstance(query, str) and len(match_channels(query, self)) == 1

    def get(self, query: str, default: Any = None) -> Any:  # type: ignore[override]
        return self[query] if query in self else default  # noqa: SIM401


class Recording:
    """One night: signals at their own rates, heartbeats, and what was scored.

    All times are seconds from the start of the recording. Each parameter is kept as an attribute
    of the same name.

    Parameters
    ----------
    name : str
        Names the night in results and errors.
    signals : mapping of str to Signal, optional
        The channels. ``recording.signals[key]`` also finds one by kind (``"spo2"``) or by another
        spelling of its lead. ``key in recording.signals`` tells whether that would succeed.
    beats : array-like of shape (n_beats,), optional
        Times of the heartbeats.
    events : DataFrame or list of tuples, optional
        Columns ``onset``, ``duration``, ``kind`` (one of `~sleepapnea.data.EVENT_KINDS`) and,
        optionally, ``label``: the file's own words. None means that nobody scored events. A table,
        even an empty one, means that the whole night was scored, apart from `unscored`.
    stages : DataFrame or sequence of str, optional
        Columns ``onset``, ``duration`` and ``stage`` (one of `~sleepapnea.data.STAGES`), or one
        stage for each 30 s. Kept as a DataFrame.
    subject : str, optional
        Who slept. Nights of one person must share it. By default, `name`.
    duration : float, optional
        Length of the night. By default that of the longest signal or, without signals, the end of
        the last beat or annotation.
    labels : DataFrame or list of tuples, optional
        A database's labels for whole epochs, where it gives no events. Columns ``onset``,
        ``duration`` and ``kind``: ``"normal"``, ``"rera"``, or a kind of apnea or hypopnea
        (``"apnea"`` if the database does not say which). An epoch with two kinds has two rows.
        Time without a label is unscored.
    unscored : array-like of shape (n, 2), optional
        Start and stop of each stretch that nobody scored.
    start : datetime, optional
        Clock time of the first sample.
    metadata : mapping, optional
        Anything else. Loaders give ``"database"``, ``"citation"`` and, where known, the clinical
        ``"ahi"``.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> spo2 = sa.Signal(np.full(120, 96), sfreq=1, unit="%")
    >>> night = sa.Recording("night", {"SaO2": spo2}, events=[(70, 15, "hypopnea")])
    >>> night.duration, night.signals["spo2"].sfreq
    (120.0, 1.0)
    >>> night.crop(60).events
       onset  duration      kind     label
    0   10.0      15.0  hypopnea  hypopnea
    """

    def __init__(
        self,
        name: str,
        signals: Mapping[str, Signal] | None = None,
        *,
        beats: ArrayLike | None = None,
        events: Any = None,
        stages: Any = None,
        subject: str | None = None,
        duration: float | None = None,
        labels: Any = None,
        unscored: ArrayLike | None = None,
        start: datetime | None = None,
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        self.name = name
        self.subject = name if subject is None else subject
        self.signals: dict[str, Signal] = _check_signals(signals, name)
        self.beats = None if beats is None else _check_beats(beats, name)
        self.events = None if events is None else annotations.event_table(events, f"{name}: events")
        self.stages = None if stages is None else annotations.stage_table(stages, f"{name}: stages")
        self.labels = None if labels is None else annotations.label_table(labels, f"{name}: labels")
        self.unscored = _check_unscored([] if unscored is None else unscored, name)
        self.start = start
        self.metadata = dict(metadata or {})
        if duration is None:
            self.duration = self._extent()
        else:
            self.duration = check_positive(f"{name}: duration", duration, "seconds")

    @property
    def channels(self) -> list[str]:
        """Names of the signals, in order."""
        return list(self.signals)

    def replace(self, **changes: Any) -> "Recording":
        """Return a copy with some parameters changed.

        Parameters
        ----------
        **changes
            Parameters of `Recording`, such as ``events=`` or ``subject=``.

        Returns
        -------
        Recording
            Shares its samples with this one. Unless ``duration`` is given, it follows the new
            signals. A duration that was set apart from the signals is only ever extended.
        """
        result = Recording(**{**vars(self), "duration": None, **changes})
        if "duration" not in changes and self.duration:
            before, after = self._extent(), result.duration
            new_signals = "signals" in changes and bool(result.signals)
            inferred = self.duration == before
            grows = after > max(before, self.duration) and (new_signals or inferred)
            if not (grows or (new_signals and inferred and self.signals)):
                result.duration = self.duration
        return result

    def pick(self, channels: str | Iterable[str], *, rename: bool = False) -> "Recording":
        """Return a copy with only some channels.

        Parameters
        ----------
        channels : str or list of str
            Names, other spellings of a lead, or kinds. Each must fit exactly one channel.
        rename : bool, default=False
            Name a channel that was asked for by kind after that kind, so that nights with
            different leads line up.

        Returns
        -------
        Recording
            With the channels in the order asked for.
        """
        signals = {}
        for query in as_list(channels):
            name = find_channel(query, self.signals, f"Recording {self.name!r}")
            signals[query if rename and is_kind(query) else name] = self.signals[name]
        return with_signals(self, signals)

    def crop(self, start: float = 0, stop: float | None = None) -> "Recording":
        """Return a stretch of the night, with all times counted from its start.

        Events and stages are cut at the edges. A per-epoch label that an edge cuts is dropped,
        and so is the clinical AHI, which belongs to the whole night.

        Parameters
        ----------
        start : float, default=0
            Seconds.
        stop : float, optional
            Seconds. By default, the end.

        Returns
        -------
        Recording
            Reads its samples on demand, if this one does.
        """
        stop = self.duration if stop is None else min(stop, self.duration)
        if not 0 <= start < stop:
            raise ValueError(
                f"Cannot crop {self.name!r} from {start:g} to {stop:g} s. Give a start before the "
                f"stop, within its {self.duration:g} s."
            )
        changes: dict[str, Any] = {
            "signals": {name: crop_signal(s, start, stop) for name, s in self.signals.items()},
            "duration": stop - start,
            "unscored": np.clip(self.unscored, start, stop) - start,
            "start": self.start and self.start + timedelta(seconds=float(start)),
            "metadata": {key: value for key, value in self.metadata.items() if key != "ahi"},
        }
        if self.beats is not None:
            changes["beats"] = self.beats[(self.beats >= start) & (self.beats <= stop)] - start
        for key in ("events", "stages"):
            if getattr(self, key) is not None:
                changes[key] = annotations.crop_table(getattr(self, key), start, stop)
        if self.labels is not None:  # The night's own last label may run past its end.
            end = np.inf if stop == self.duration else stop
            changes["labels"] = annotations.crop_labels(self.labels, start, end)
        return self.replace(**changes)

    def __repr__(self) -> str:
        parts = [repr(self.name), f"{self.duration:g} s", f"channels={self.channels}"]
        for key in ("beats", "events", "labels"):
            if getattr(self, key) is not None:
                parts.append(f"{len(getattr(self, key))} {key}")
        return f"Recording({', '.join(parts)})"

    def _extent(self) -> float:
        if self.signals:
            return max(signal.duration for signal in self.signals.values())
        tables = [t for t in (self.events, self.stages, self.labels) if t is not None]
        times = [*map(intervals.spans, tables), np.zeros(1) if self.beats is None else self.beats]
        return float(max(time.max(initial=0) for time in times))


def with_signals(recording: Recording, signals: Mapping[str, Signal]) -> Recording:
    """Return a copy with other signals, without checking the tables again."""
    result = copy.copy(recording)
    result.signals = _Signals(signals)
    return result


def recording_fingerprint(recording: Recording) -> object:
    """Return a picklable value that identifies all that a transformer can see of a night."""
    signals = [(name, signal_fingerprint(signal)) for name, signal in recording.signals.items()]
    return {**vars(recording), "signals": signals, "subject": None}


def _check_signals(signals: Mapping[str, Signal] | None, name: str) -> _Signals:
    signals = {} if signals is None else signals
    if not isinstance(signals, Mapping) or not all(
        isinstance(key, str) and isinstance(value, Signal) for key, value in signals.items()
    ):
        raise TypeError(
            f"{name}: signals must map channel names to Signal objects, as in "
            "{'ECG': Signal(samples, sfreq=100)}."
        )
    return _Signals(signals)


def _check_beats(beats: ArrayLike, name: str) -> np.ndarray:
    times = np.asarray(beats, dtype=float)
    if times.ndim != 1 or not np.isfinite(times).all() or (np.diff(times) < 0).any():
        raise ValueError(
            f"{name}: beats must be finite times in seconds, in rising order. For RR intervals in "
            "seconds, pass their cumulative sum."
        )
    return times


def _check_unscored(unscored: ArrayLike, name: str) -> np.ndarray:
    pairs = np.asarray(unscored, dtype=float)
    if pairs.size == 0:
        return np.empty((0, 2))
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not (pairs[:, 0] <= pairs[:, 1]).all():
        raise ValueError(f"{name}: unscored must be a list of (start, stop) pairs in seconds.")
    return intervals.merge(pairs[pairs[:, 0] < pairs[:, 1]])
