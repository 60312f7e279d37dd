"""From a network's heads to a detector's outputs, fitted on people whom it had not seen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from cohorts import Prepared
from figures import matched
from scipy.optimize import minimize, minimize_scalar
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from targets import APNEA_ECG_SHIFTS, HEADS

from sleepapnea.detectors import events, network, traces
from sleepapnea.detectors.detection import Detection, minute_of
from sleepapnea.detectors.pretrained import LABELS, Detector, apnea_share

#: The heads that make up the default output. The other outputs are one head each.
AASM_HEADS = {
    "heartbeat": {"events": 0.6, "slpdb": 0.4},
    "oximetry": {"desaturations": 1},
}

#: For SpO2, each desaturation counts in full by default: that is the ODI. With a database's own
#: labels, it counts as much as the minute around it is likely to be apnea.
ODI, BY_MINUTE = [40, 0, 0], [0, 0, 1]

#: With fewer nights of timed events, a fit of the minutes would learn one laboratory's habits.
MIN_TIMED = 10


@dataclass
class HeldOut:
    """A night, as networks that had not seen its person read it."""

    night: Prepared
    signal: str
    networks: list

    @cached_property
    def outputs(self):
        """Return the mean logits of the heads and of the spare outputs, for each 10 s."""
        x, heads, spare = traces.network_input(self.reading.values), [], []
        for weights in self.networks:
            encoded = network.encode(weights, x, traces.RATES[self.signal], Detector.dilations)
            shared = network.dense(weights, "output", encoded)
            heads.append(shared + network.dense(weights, "heads", encoded))
            spare.append(network.dense(weights, "spare", encoded))
        return np.mean(heads, axis=0), np.mean(spare, axis=0)

    @cached_property
    def candidates(self):
        """Return the candidate events in the minutes that count."""
        found = events.candidates(self.reading, self.outputs[1][:, -2:])
        return found[self.counted[minute_of(found)]]

    @property
    def reading(self):
        return self.night.readings[self.signal]

    @property
    def truth(self):
        return self.night.truth

    @property
    def counted(self):
        return self.reading.usable & (True if self.truth.asleep is None else self.truth.asleep)

    def steps(self, labels, scale=(0, 1)):
        return scale[0] + scale[1] * self.outputs[0] @ head_shares(self.signal, labels)

    def minutes(self, labels, scale=(0, 1)):
        centres = 60 * np.arange(len(self.counted)) + 30 + shift(self.signal, labels)
        return network.minute_logits(self.steps(labels, scale), centres)

    def detect(self, labels, scale, coef):
        """Return what `Detector.detect` would, with this calibration."""
        found = events.candidates(self.reading, self.outputs[1][:, -2:])
        found = events.weigh(found, self.steps(labels, scale), coef)
        probability, usable = expit(self.minutes(labels, scale)), self.reading.usable
        expected = events.expected_counts(found, len(usable))
        likely = events.listed(found, self.truth.stages)
        return Detection(self.signal, probability, usable, expected, likely, labels)


def head_shares(signal, labels):
    shares = AASM_HEADS[signal] if labels == "aasm" else {labels: 1}
    return np.array([shares.get(head, 0) for head in HEADS])


def shift(signal, labels):
    return APNEA_ECG_SHIFTS[signal] if labels == "apnea-ecg" else 0


def calibrate(held_out, labels):
    """Return the intercept and slope of the minutes' logit, and the events' coefficients.

    A database's own labels are fitted to its nights. The default is fitted to all of `held_out`:
    its minutes to the nights with timed events, and its counts to every night with a clinical AHI.
    """
    own = [h for h in held_out if labels in ("aasm", h.truth.database)]
    timed = [h for h in own if h.truth.events is not None]
    scale = fit_minutes(timed, labels) if len(timed) >= MIN_TIMED else (0, 1)
    if held_out[0].signal == "oximetry":
        coef = ODI if labels == "aasm" else BY_MINUTE
    else:
        coef = fit_events(with_ahi(held_out, labels), labels, scale)
    return scale, coef


def with_ahi(held_out, labels):
    """Return the nights with a clinical AHI: only the database's own, if it has any."""
    known = [h for h in held_out if np.isfinite(h.truth.ahi) and h.counted.any()]
    return [h for h in known if h.truth.database == labels] or known


def fit_minutes(held_out, labels):
    logits = np.concatenate([h.minutes(labels) for h in held_out])
    y = np.concatenate([h.truth.labels for h in held_out])
    model = LogisticRegression().fit(logits[np.isfinite(y), None], y[np.isfinite(y)])
    return model.intercept_[0], model.coef_[0, 0]


def fit_events(held_out, labels, scale):
    """Fit the candidates' probabilities to the nights' AHI and, where timed, to their events."""
    terms = [events.terms(h.candidates, h.steps(labels, scale)) for h in held_out]
    hours = np.array([h.counted.sum() / 60 for h in held_out])
    timed = [i for i, h in enumerate(held_out) if h.truth.events is not None]
    hits = {i: matched(held_out[i].candidates, held_out[i].truth.events) for i in timed}

    def cost(coef):
        logits = [each @ coef for each in terms]
        ahi = np.array([expit(each).sum() for each in logits]) / hours
        losses = [np.mean(np.logaddexp(0, logits[i]) - hits[i] * logits[i]) for i in timed]
        pull = 0.05 * np.sum((coef[1:] - [1, 0]) ** 2)  # Towards the networks' own count.
        return ahi_cost(ahi, held_out) + (10 * np.mean(losses) if timed else 0) + pull

    return minimize(cost, [0, 1, 0], bounds=[(None, None), (0.3, None), (0, None)]).x


def fit_share(held_out, labels, calibration):
    """Return the AHI that goes with a night whose every minute is apnea."""
    held_out, (scale, _) = with_ahi(held_out, labels), calibration
    share = np.array([apnea_share(expit(h.minutes(labels, scale))[h.counted]) for h in held_out])
    return minimize_scalar(lambda slope: ahi_cost(slope * share, held_out), bounds=(1, 300)).x


def ahi_cost(ahi, held_out):
    """Return about the mean absolute error of ``sqrt(AHI + 1)``, with each database alike."""
    errors = np.sqrt(ahi + 1) - np.sqrt([h.truth.ahi + 1 for h in held_out])
    databases = np.array([h.truth.database for h in held_out])
    return pd.Series(np.hypot(errors, 0.3)).groupby(databases).mean().mean()


def as_arrays(signal, networks, calibrations, ahi_per_share, trained_on):
    """Return what `load_pretrained` reads, from networks and a calibration for each of `LABELS`."""
    scales, coefs = zip(*calibrations, strict=True)
    intercept, slope = np.transpose(scales)
    shares = np.column_stack([head_shares(signal, labels) for labels in LABELS])
    arrays = {
        "signal": signal,
        "labels": LABELS,
        "shift": [shift(signal, labels) for labels in LABELS],
        "event_coef": np.array(coefs, float),
        "ahi_per_share": ahi_per_share,
        "trained_on": sorted(trained_on),
    }
    for number, weights in enumerate(map(dict, networks)):
        for part, offset in zip(network.PARTS, (0, intercept), strict=True):
            output = weights[f"output.{part}"] + weights.pop(f"heads.{part}") @ shares
            weights[f"output.{part}"] = slope * output + offset
            if signal == "heartbeat":
                weights[f"events.{part}"] = weights[f"spare.{part}"][..., -2:]
            weights[f"spare.{part}"] = weights[f"spare.{part}"][..., :1]
        arrays |= {f"{number}/{name}": a.astype(np.float16) for name, a in weights.items()}
    return arrays
