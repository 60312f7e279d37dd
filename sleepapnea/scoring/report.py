"""The HTML report of a night. The page is in report.html; this file says what its plots show."""

from datetime import time
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from sleepapnea import __version__
from sleepapnea.data.intervals import runs, spans
from sleepapnea.detectors.uncertainty import SEVERITIES
from sleepapnea.scoring import drawing
from sleepapnea.scoring.drawing import Panel
from sleepapnea.scoring.excerpts import Curve, Excerpt
from sleepapnea.scoring.result import DISCLAIMER, NightScore, percent
from sleepapnea.scoring.tables import LENGTHS

_AIRFLOW_ROWS = {
    "obstructive_apnea": "Obstructive apnea",
    "central_apnea": "Central apnea",
    "mixed_apnea": "Mixed apnea",
    "apnea": "Apnea",
    "hypopnea": "Hypopnea",
}

# The label and the y of each stage.
_STAGES = {
    "W": ("Wake", 10),
    "R": ("REM", 30),
    "N1": ("N1", 50),
    "N2": ("N2", 70),
    "N3": ("N3", 90),
    "sleep": ("Asleep", 70),
}


def render_report(score: NightScore) -> str:
    """Return the page. Every value is escaped on its way in."""
    clock = _clock(score)
    types = [] if score.event_types is None else score.event_types.reset_index().to_dict("records")
    return _template().render(
        score=score,
        estimates=score.estimates.reset_index().to_dict("records"),
        scale=_severity_scale(score),
        night=drawing.time_axis(0, 60 * len(score.minutes), 60, clock, most=9),
        panels=_panels(score),
        event_rows=_event_rows(score.events),
        event_types=types,
        lengths=LENGTHS,
        excerpts=[_excerpt(excerpt, clock) for excerpt in score._excerpts],
        quality_rows=_quality_rows(score),
        has_scored_events=not np.isnan(score.scored_ahi),
        disclaimer=DISCLAIMER,
        version=__version__,
    )


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": _number, "percent": percent}
    page = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return environment.from_string(page)


def _number(value: float, digits: int = 1) -> str:
    return "\N{EN DASH}" if np.isnan(value) else f"{value:.{digits}f}"


def _clock(score: NightScore) -> float | None:
    """Return the seconds from midnight to the start, if the report shows the time of day."""
    if score.start_time is None:
        return None
    start = time.fromisoformat(score.start_time)
    return 3600 * start.hour + 60 * start.minute + start.second


def _severity_scale(score: NightScore) -> dict[str, Any]:
    """Place the AHI and its interval, in percent, on a bar where the classes are equally wide."""
    edges = [*SEVERITIES.values(), max(60, score.ahi_interval[1])]
    ahi, low, high = np.interp([score.ahi, *score.ahi_interval], edges, [0, 25, 50, 75, 100])
    return {"classes": SEVERITIES, "ahi": ahi, "low": low, "high": high}


def _panels(score: NightScore) -> list[Panel]:
    minutes, panels = score.minutes, []
    middles = np.arange(len(minutes)) + 0.5
    if score.hypnogram is not None:
        panels.append(_hypnogram(score.hypnogram))
    if minutes["usable"].any():
        panels.append(_probability(score))
    if minutes["spo2_min"].notna().any():
        series = [minutes[f"spo2_{name}"].to_numpy() for name in ("max", "min", "mean")]
        floor = min(80, np.nanmin(series[1]) // 10 * 10)
        (top, bottom, mean), ticks = drawing.value_axis(series, floor, 100)
        shapes = {"range": drawing.band(top, bottom), "spo2": drawing.line(middles, mean)}
        panels.append(Panel("SpO\N{SUBSCRIPT TWO}, %: mean and range", shapes, ticks))
    if minutes["heart_rate"].notna().any():
        rate = minutes["heart_rate"].to_numpy()
        (y,), ticks = drawing.value_axis([rate], *_heart_limits(rate))
        panels.append(Panel("Heart rate, per minute", {"heart": drawing.line(middles, y)}, ticks))
    return panels


def _hypnogram(stages: pd.DataFrame) -> Panel:
    intervals, rem = spans(stages) / 60, _STAGES["R"][1]
    shapes = {
        "stages": drawing.steps(intervals, np.array([_STAGES[s][1] for s in stages["stage"]])),
        "rem": drawing.blocks(intervals[stages["stage"] == "R"], rem - 5, rem + 5),
    }
    used = set(stages["stage"])
    shown = used if "sleep" in used else _STAGES.keys() - {"sleep"}
    ticks: dict[float, str] = {y: label for stage, (label, y) in _STAGES.items() if stage in shown}
    return Panel("Hypnogram", shapes, ticks)


def _probability(score: NightScore) -> Panel:
    minutes, shown = score.minutes, score.minutes["probability"]
    top = 100 * (1 - shown.to_numpy())
    awake = ~minutes["asleep"].to_numpy() if "asleep" in minutes else np.zeros(len(top), bool)
    shapes = {
        "awake": drawing.blocks(runs(awake)),
        "unusable": drawing.blocks(runs(~minutes["usable"].to_numpy())),
        "probability": drawing.band(top, np.full(len(top), 100)),
    }
    shares = {s: (minutes[f"probability_{s}"] == shown).sum() for s in score.estimates.index}
    signal = score.estimates.loc[max(shares, key=shares.__getitem__), "signal"]
    return Panel(f"Probability of apnea, from {signal}", shapes, {0: "1", 50: "0.5", 100: "0"})


def _heart_limits(rate: np.ndarray) -> tuple[float, float]:
    return 10 * np.floor(np.nanmin(rate) / 10 - 0.01), 10 * np.ceil(np.nanmax(rate) / 10 + 0.01)


def _excerpt(excerpt: Excerpt, clock: float | None) -> dict[str, Any]:
    first, last = excerpt.event
    marks = {
        "other": drawing.blocks(excerpt.others - excerpt.start),
        "typical": drawing.blocks(np.array([excerpt.event]) - excerpt.start),
    }
    when = drawing.time_label(first, clock, seconds=True)
    length = f" of {last - first:.0f} s," if excerpt.has_length else ""
    return {
        "title": f"{excerpt.event_type.capitalize()}{length} at {when}",
        "axis": drawing.time_axis(excerpt.start, excerpt.stop, 1, clock, most=6),
        "panels": [_trace(trace, excerpt.start, marks) for trace in excerpt.traces],
    }


def _trace(trace: Curve, start: float, marks: dict[str, str]) -> Panel:
    values = trace.values
    if trace.kind == "breathing":  # Its unit says nothing, so it has no labels.
        low, size = np.nanmin(values), np.nanmax(values) - np.nanmin(values)
        y, ticks = 95 - 90 * (values - low) / (size or 1), {}
    else:
        floor = min(90, (np.nanmin(values) - 1) // 5 * 5)
        limits = (floor, 100) if trace.kind == "spo2" else _heart_limits(values)
        (y,), _ = drawing.value_axis([values], *limits)
        ticks = {0.0: f"{limits[1]:g}", 100.0: f"{limits[0]:g}"}
    return Panel(trace.name, {**marks, trace.kind: drawing.line(trace.times - start, y)}, ticks)


def _event_rows(events: pd.DataFrame) -> list[dict[str, Any]]:
    source = events["source"]
    rows = [
        *((k, v, (source == "airflow") & (events["kind"] == k)) for k, v in _AIRFLOW_ROWS.items()),
        ("detector", "Apnea or hypopnea, by the detector", source == "detector"),
        ("desaturation", "Desaturation", source == "oximetry"),
        ("scored", "Scored in the file", source == "scored"),
    ]
    return [
        {"kind": kind, "label": label, "path": drawing.blocks(spans(events[chosen]) / 60)}
        for kind, label, chosen in rows
        if chosen.any()
    ]


def _quality_rows(score: NightScore) -> list[dict[str, Any]]:
    return [
        {
            "label": row["signal"],
            "path": drawing.blocks(runs(score.minutes[f"probability_{source}"].isna().to_numpy())),
        }
        for source, row in score.estimates.iterrows()
        if source != "combined"
    ]
