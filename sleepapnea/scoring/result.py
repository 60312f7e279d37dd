"""The result of scoring a night, and its text, JSON and CSV."""

import json
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sleepapnea import __version__
from sleepapnea._csv import write_csv
from sleepapnea._files import PathLike, atomic_path
from sleepapnea._params import check_choice
from sleepapnea.detectors.uncertainty import SEVERITIES
from sleepapnea.scoring.excerpts import Excerpt
from sleepapnea.scoring.severity_classes import verdict

DISCLAIMER = "This is not a diagnosis: it is an estimate by a research tool, not a medical device."

_IN_ROW = ("severity", "source", "hours", "time_basis", "scored_ahi", "reason")
_NOT_IN_ROW = ("hours", "time_basis")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NightScore:
    """What `score_night` found.

    Of a file's header it holds only channel names and, if asked for, the time of day.

    Attributes
    ----------
    name : str
        The recording's name.
    duration : float
        Its length in seconds.
    ahi : float
        The estimated apnea-hypopnea index, per hour. NaN if it is undefined.
    ahi_interval : tuple of float
        The bounds of its 95% interval.
    severity : {"normal", "mild", "moderate", "severe"} or None
        The class that `ahi` falls in, however uncertain that is. None if the AHI is undefined.
        Show people `verdict` instead.
    severity_probabilities : dict of str to float
        The probability that a sleep laboratory would find each of the four classes. They sum to
        1, or are all NaN if the AHI is undefined.
    reason : str or None
        Why the AHI is undefined, if it is.
    source : {"airflow", "combined", "oximetry", "heartbeat", "pipeline"} or None
        What `ahi` and `hours` come from. ``"combined"`` is SpO2 with heartbeats. The per-minute
        probabilities come from it too. Airflow rules give only 0 or 1, so a detector's
        probabilities are shown where there are any.
    hours : float
        The usable time that the AHI is over.
    time_basis : {"sleep", "recording"}
        What kind of time that is.
    on_cpap : bool
        Whether the night was recorded under treatment, which makes `ahi` the residual AHI.
    minutes : DataFrame
        A row for each minute: ``onset`` (s), ``probability`` (NaN if unusable), ``usable``,
        ``counted_seconds`` (its share of `hours`), ``heart_rate`` (per minute), ``spo2_mean``,
        ``spo2_min``, ``spo2_max`` (%), ``probability_<source>`` for each source, and ``asleep`` if
        stages were used.
    estimates : DataFrame
        A row for each source: its ``signal``, ``ahi``, ``low``, ``high``, ``hours``, and the
        ``usable`` share of the recording.
    events : DataFrame
        ``onset``, ``duration`` (s), ``kind``, ``source`` and ``detail``. The source is
        ``"airflow"``, ``"oximetry"`` (desaturations, with their ``nadir`` and ``depth``),
        ``"detector"`` (if one gave the AHI, with each event's ``probability``) or ``"scored"``.
    event_types : DataFrame or None
        The events behind the AHI, with a row for each type: ``count``, ``per_hour``,
        ``mean_seconds``, ``longest_seconds``, and counts by length. For a detector, ``count`` is of
        the listed events, and ``per_hour`` is the AHI, which counts each by its probability. From
        heartbeats the lengths are NaN.
    oximetry : dict or None
        See `~sleepapnea.scoring.oximetry_indices`. None without SpO2.
    pulse : dict or None
        The ``mean``, ``lowest`` and ``highest`` heart rate of a minute in the `time_basis`.
    hypnogram : DataFrame or None
        ``onset``, ``duration`` (s) and ``stage`` of each run of one stage. None without stages.
    sleep : dict or None
        ``sleep_hours``, ``efficiency`` (% of the staged time), ``latency_minutes`` (from the first
        stage), ``<stage>_minutes``, ``rem_ahi`` and ``nrem_ahi``. Each of these two needs 15
        usable minutes. None without stages.
    scored_ahi : float
        The reference AHI, from the recording's scored events. NaN without them.
    event_scores : dict or None
        How the events from airflow match the scored ones, if there are both. See
        `~sleepapnea.scoring.event_scores`.
    channels : dict of str to str
        The channel that was used in each role.
    unused_channels : list of str
        The recording's other channels.
    start_time : str or None
        The time of day at which the recording starts, with ``clock_time=True``.
    notes : list of str
        What a reader should know about this night's figures.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> night = sa.datasets.simulate_cohort(1, channels=["Airflow", "SpO2"], sfreq=10)[0]
    >>> score = sa.score_night(night, "airflow")
    >>> score.to_dict()["channels"]
    {'ecg': 'beat times', 'spo2': 'SpO2', 'airflow': 'Airflow'}
    """

    name: str
    duration: float
    ahi: float
    ahi_interval: tuple[float, float]
    severity: str | None
    reason: str | None
    source: str | None
    hours: float
    time_basis: str
    minutes: pd.DataFrame
    estimates: pd.DataFrame
    events: pd.DataFrame
    oximetry: dict[str, Any] | None
    scored_ahi: float
    event_scores: dict[str, float] | None
    channels: dict[str, str]
    notes: list[str]
    severity_probabilities: dict[str, float] = field(
        default_factory=lambda: dict.fromkeys(SEVERITIES, math.nan)
    )
    on_cpap: bool = False
    event_types: pd.DataFrame | None = None
    pulse: dict[str, float] | None = None
    hypnogram: pd.DataFrame | None = None
    sleep: dict[str, float] | None = None
    unused_channels: list[str] = field(default_factory=list)
    start_time: str | None = None
    _excerpts: tuple[Excerpt, ...] = ()

    @property
    def verdict(self) -> str | None:
        """The severity in words that allow for its uncertainty. None if the AHI is undefined.

        It is a class if that has a probability above 70%. Otherwise it is a range such as
        ``"moderate to severe"``, or ``"apnea cannot be ruled out"``.
        """
        return None if self.severity is None else verdict(self.severity_probabilities)

    def summary(self) -> str:
        """Return the main figures as a few lines of text."""
        lines = [f"{self.name}: {self._main_result()}"]
        if self.reason:
            lines.append(self.reason)
        else:
            chances = (f"{k} {percent(p)}" for k, p in self.severity_probabilities.items())
            lines.append(f"Severity probabilities: {', '.join(chances)}")
            source = "SpO2 and heartbeats" if self.source == "combined" else self.source
            lines.append(f"From {source}, over {self.hours:.1f} h of {self.time_basis} time.")
        for source, row in self.estimates.iterrows():
            ahi = "no AHI" if np.isnan(row["ahi"]) else f"AHI {row['ahi']:.1f}"
            lines.append(f"{source} ({row['signal']}): {ahi}, {row['usable']:.0%} usable")
        lines += self._oxygen_lines()
        if not np.isnan(self.scored_ahi):
            whose = "the file's own" if self.on_cpap else "the scored"
            lines.append(f"AHI from {whose} events: {self.scored_ahi:.1f}")
        if self.unused_channels:
            lines.append(f"Channels not used: {', '.join(self.unused_channels)}")
        return "\n  ".join([*lines, *(f"Note: {note}" for note in self.notes), DISCLAIMER])

    def to_dict(self) -> dict[str, Any]:
        """Return everything as plain lists, dicts, strings and numbers, with None for NaN."""
        fields = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        tables = {key: value for key, value in fields.items() if isinstance(value, pd.DataFrame)}
        figures = {key: value for key, value in fields.items() if key not in tables}
        rows = {
            key: table.reset_index(drop=table.index.name is None).to_dict("records")
            for key, table in tables.items()
        }
        about = {"verdict": self.verdict, "disclaimer": DISCLAIMER, "version": __version__}
        return _plain({**figures, **about, **rows})

    def to_row(self) -> dict[str, Any]:
        """Return the main figures as one flat dict, for a table with a row for each night.

        Figures that need SpO2, stages or a pulse are there only if the night has them.
        """
        indices = {k: v for k, v in (self.oximetry or {}).items() if k not in _NOT_IN_ROW}
        return {
            "ahi": self.ahi,
            "ahi_low": self.ahi_interval[0],
            "ahi_high": self.ahi_interval[1],
            **{key: getattr(self, key) for key in _IN_ROW},
            **{f"spo2_{key}": value for key, value in indices.items()},
            "verdict": self.verdict,
            **{f"p_{name}": p for name, p in self.severity_probabilities.items()},
            "on_cpap": self.on_cpap,
            **(self.sleep or {}),
            **{f"pulse_{key}": value for key, value in (self.pulse or {}).items()},
            "notes": " ".join(self.notes),
        }

    def to_json(self, path: PathLike) -> None:
        """Write `to_dict` as JSON, in which what is undefined is ``null``.

        Parameters
        ----------
        path : path-like
            The file. It is replaced if it exists.
        """
        write_text(path, json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n")

    def to_csv(self, path: PathLike, table: str = "minutes", *, separator: str = ",") -> None:
        """Write a table as CSV, with the night's name in its first column.

        Text that a spreadsheet would run as a formula gets an apostrophe in front.

        Parameters
        ----------
        path : path-like
            The file. It is replaced if it exists.
        table : {"minutes", "events"}, default="minutes"
            Which table.
        separator : str, default=","
            Between the columns. ``";"`` also gives decimal commas, as Excel expects in much of
            Europe.
        """
        check_choice("table", table, ("minutes", "events"))
        rows = self.minutes.reset_index() if table == "minutes" else self.events.copy()
        rows.insert(0, "name", self.name)
        write_csv(path, rows, separator=separator)

    def to_html(self, path: PathLike) -> None:
        """Write the report: one file that needs no script, no network and no other file.

        Parameters
        ----------
        path : path-like
            The file. It is replaced if it exists.
        """
        from sleepapnea.scoring.report import render_report

        write_text(path, render_report(self))

    def _main_result(self) -> str:
        if self.severity is None:
            return "AHI undefined"
        low, high = self.ahi_interval
        what = "AHI under CPAP treatment" if self.on_cpap else "AHI"
        return f"estimated {what} {self.ahi:.1f}/h ({low:.1f} to {high:.1f}), {self.verdict}"

    def _oxygen_lines(self) -> list[str]:
        indices = self.oximetry
        if not indices or not indices["hours"]:
            return []
        lines = ["SpO2 over {hours:.1f} h: nadir {nadir:.0f}%, below 90% for {t90_minutes:.1f} min"]
        if not np.isnan(indices["odi3"]):
            lines.append(
                "ODI 3% {odi3:.1f}/h, ODI 4% {odi4:.1f}/h, desaturation area "
                "{desaturation_area:.0f} %min/h"
            )
        if not np.isnan(indices["event_hypoxic_burden"]):
            lines.append("Hypoxic burden (Azarbarzin) {event_hypoxic_burden:.0f} %min/h")
        return [line.format(**indices) for line in lines]

    def __repr__(self) -> str:
        return f"NightScore({self.name!r}: {self._main_result()}, source={self.source!r})"


def percent(probability: float) -> str:
    """Write a probability in whole percent, without claiming certainty."""
    text = f"{probability:.0%}"
    return {"0%": "<1%", "100%": ">99%"}.get(text, text)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8, whole or not at all."""
    with atomic_path(path) as scratch:
        scratch.write_bytes(text.encode("utf-8", "replace"))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return round(value, 4) if math.isfinite(value) else None
    return value
