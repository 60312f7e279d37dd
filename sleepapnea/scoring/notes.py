"""What a reader should know about a night's figures, in sentences."""

from collections.abc import Iterator

import numpy as np

from sleepapnea.data.channels import airflow_sensor
from sleepapnea.detectors.usable import why_too_slow
from sleepapnea.preprocessing.spo2 import FULL_DETAIL
from sleepapnea.scoring.estimates import Estimate
from sleepapnea.scoring.measurements import Measurements
from sleepapnea.scoring.severity_classes import severity
from sleepapnea.scoring.treatment import partial_treatment

_FULL_NIGHT = 4  # Hours.
_COARSE = 15  # Seconds between readings of SpO2 up to which the oximetry detector's AHI holds.

_ONE_SENSOR = {
    "pressure": "is nasal pressure, with no working thermal sensor beside it. Breathing through "
    "the mouth can then look like an apnea.",
    "thermal": "is a thermal sensor, with no working nasal pressure beside it. It misses some "
    "hypopneas.",
    "effort": "is derived from the effort belts, and can miss obstructive events.",
}


def about_result(
    result: Estimate | None, estimates: list[Estimate], hypopnea_rule: str
) -> Iterator[str]:
    """Yield what should temper trust in the AHI of `result`."""
    if result is None or np.isnan(result.ahi):
        return
    if result.hours < _FULL_NIGHT:
        yield f"With under {_FULL_NIGHT} usable hours, this may not stand for a whole night."
    if hypopnea_rule == "acceptable" and result.source != "airflow":
        yield (
            "The hypopnea rule of 4 points applies only to airflow, so this AHI does not follow "
            "it. From SpO2, the ODI 4% comes closest to that rule."
        )
    low, high = result.figures.low, result.figures.high
    for other in estimates:
        apart = other.ahi > high or (other.ahi < low and not other.is_lower_bound)
        if np.isnan(other.ahi) and not other.refusal:
            yield f"{other.signal} has too little usable time for an AHI of its own."
        elif result.is_widened and other.source == "oximetry":
            yield (
                f"The sources disagree: oximetry gives an AHI of {other.ahi:.1f}. The airflow "
                "sensor may have missed events, so the interval was widened. Look at the signals."
            )
        elif apart and severity(other.ahi) != severity(result.ahi):
            yield (
                f"The sources disagree: {other.source} gives an AHI of {other.ahi:.1f}, outside "
                "this interval. Look at the signals."
            )


def about_signals(night: Measurements) -> Iterator[str]:
    """Yield what limits the night's signals, whichever gave the AHI."""
    if night.on_cpap:
        yield (
            "This night was recorded on CPAP, wholly or in part. Its AHI is the residual AHI under "
            "treatment, and says nothing about the severity of apnea without treatment."
        )
    if partly := partial_treatment(night):
        yield partly
    if night.beats and (rhythm := night.beats.refusal or night.beats.note):
        yield rhythm
    if night.spo2.is_too_slow:
        yield why_too_slow(night.channels["spo2"], night.spo2)
    elif night.spo2.interval > FULL_DETAIL:
        low = "ODI and the AHI from SpO2 run" if night.spo2.interval > _COARSE else "ODI runs"
        yield (
            f"{night.channels['spo2']} has a new reading only every {night.spo2.interval:.0f} s. "
            f"Beyond {FULL_DETAIL} s between samples, desaturations are missed and the {low} low. "
            "The AHI counts dips of 2 points in part, which can raise that of a healthy night."
        )


def about_labels(labels: str, signals: list[str]) -> str:
    """Say what follows from predicting a database's own scoring."""
    note = f"The detectors predict the scoring of {labels}, not the AASM's."
    if "oximetry" in signals:
        note += " It leaves out shallow desaturations, so the AHI can be far below the ODI."
    return note


def about_airflow(night: Measurements, estimate: Estimate, hypopnea_rule: str) -> Iterator[str]:
    """Yield how the events in airflow were counted."""
    if night.sensors is None or np.isnan(estimate.ahi):
        return
    names = night.sensors.names
    if estimate.is_lower_bound:
        yield (
            "SpO2 is missing for much or all of the night, and a hypopnea needs a desaturation or "
            "a scored arousal. The count from airflow is a lower bound."
        )
    if night.on_cpap and estimate.signal == ", ".join(night.sensors.airflow_names):
        yield "Without SpO2, any fall of 50% in the CPAP's flow for 10 s counted as a hypopnea."
    elif hypopnea_rule == "acceptable":
        yield "Hypopneas in the airflow needed a desaturation of 4 points."
    if "airflow" not in names:
        yield (
            f"Apneas come from {names['thermal']}, as the thermal sensor, and hypopneas from "
            f"{names['nasal_pressure']}, as nasal pressure."
        )
    elif (sensor := airflow_sensor(names["airflow"])) in _ONE_SENSOR:
        yield f"{names['airflow']} {_ONE_SENSOR[sensor]}"
    if night.sensors.is_guess:
        yield (
            "The names of the airflow channels do not say which sensor is which, so the one with "
            "more falls was taken as nasal pressure. Name them if that is wrong."
        )
