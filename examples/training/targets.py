"""What each output of a shipped network learns from a night.

There is a head for the minutes of each way of scoring. Few nights have timed events, so
desaturations stand in for them in the many that have SpO2.
"""

import numpy as np

from sleepapnea.data.intervals import overlap, spans
from sleepapnea.detectors.crops import TrainingNight, spread_labels
from sleepapnea.detectors.events import BIN
from sleepapnea.detectors.traces import RATES, smooth
from sleepapnea.features.desaturations import find_desaturations

HEADS = ["apnea-ecg", "slpdb", "hugcdn-oxi", "events", "desaturations"]
#: The heartbeat networks' other outputs. The last two count the events that end in each `BIN`.
SPARE = ["falls", "wake", "early", "late"]
COUNT_OFFSETS = (-BIN / 2, BIN / 2)

#: The signals' swings are centred this many seconds from the middle of a minute that Apnea-ECG
#: labels as apnea. In the other databases, they are centred on it.
APNEA_ECG_SHIFTS = {"heartbeat": -30, "oximetry": -15}

#: How much of an event a desaturation of each depth, in points, stands for.
DEPTHS, WORTH = [2, 3, 4, 6], [0.15, 0.6, 0.85, 1]
LOSS_WEIGHTS = {"desaturations": 0.5, "falls": 0.7, "wake": 0.3, "early": 1.5, "late": 1.5}


def training_night(night, signal):
    truth, values = night.truth, night.readings[signal].values
    n_seconds = len(values) // RATES[signal]
    seconds, labelled = np.arange(n_seconds), np.flatnonzero(np.isfinite(truth.labels))
    is_labelled = np.repeat(np.isfinite(truth.labels), 60)
    found = {}  # The target and the weight of each second, by output.

    if "oximetry" in night.readings:
        spo2 = night.readings["oximetry"].spo2
        valid = np.pad(spo2.usable, (0, n_seconds - len(spo2.usable)))
        ends, worth = desaturation_ends(spo2.scorable, values if signal == "heartbeat" else None)
        none_near = np.ones(n_seconds)
        for end, share in zip(ends, worth, strict=True):
            none_near[max(0, end - 50) : end + 30] *= 1 - share  # A minute around 20 s of event.
        found["desaturations"] = smooth(1 - none_near, 5), valid
        found["early"] = found["late"] = counts(ends, worth, n_seconds), valid
        found["falls"] = np.nan_to_num(night.falls), np.isfinite(night.falls)
    if truth.events is None:
        shift = APNEA_ECG_SHIFTS[signal] if truth.database == "apnea-ecg" else 0
        labels, ones = truth.labels[labelled], np.ones(len(labelled))
        found[truth.database] = spread_labels(60 * labelled + shift, labels, ones, n_seconds)
    else:
        events = spans(truth.events)
        found["events"] = overlap(events, seconds - 30, seconds + 30) > 0, is_labelled
        found["early"] = found["late"] = counts(events[:, 1], None, n_seconds), is_labelled
    if truth.asleep is not None:
        found["wake"] = np.repeat(~truth.asleep, 60), is_labelled

    outputs = HEADS + (SPARE if signal == "heartbeat" else SPARE[:1])
    targets, weights = np.zeros((2, n_seconds, len(outputs)), np.float32)
    for i, name in enumerate(outputs):
        if name in found and (signal == "heartbeat" or name in HEADS):
            targets[:, i], weights[:, i] = found[name]
            weights[:, i] *= LOSS_WEIGHTS.get(name, 1)
    head = HEADS.index(truth.database if truth.events is None else "events")
    return TrainingNight(values, targets, weights, 60 * labelled + 30, head)


def desaturation_ends(spo2, heartbeat):
    """Return the second in which the event behind each desaturation ended, and its `WORTH`.

    Oximeters lag by different times. The heart is fastest about 6 s after an event ends, so a
    night's mean `heartbeat` trace around its nadirs gives its own lag.
    """
    dips = find_desaturations(spo2, 2)
    nadirs = (dips["onset"] + dips["time_to_nadir"]).to_numpy(int)
    lag = 15 if heartbeat is None else 10
    clear = nadirs[(dips["depth"] > 2.9) & (nadirs > 30) & (nadirs < len(spo2) - 30)]
    if heartbeat is not None and len(clear) > 40:
        offsets = np.arange(-12, 5)
        lag = 6 - offsets[heartbeat[::2, 1][clear[:, None] + offsets].mean(axis=0).argmin()]
    return np.maximum(nadirs - lag, 0), np.interp(dips["depth"], DEPTHS, WORTH)


def counts(ends, worth, n_seconds):
    """Return the number of events that end in the `BIN` around each second, blurred by 3.5 s."""
    each_second = np.bincount(np.minimum(ends, n_seconds - 1).astype(int), worth, n_seconds)
    return BIN * smooth(each_second, 3.5)
