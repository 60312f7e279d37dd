"""Fitting a detector's calibration to logits from networks that had not seen those people."""

from dataclasses import dataclass, replace

import numpy as np
from cohorts import database
from figures import Scored, clinical_ahi, counted_minutes, minute_labels
from scipy.optimize import minimize_scalar
from sklearn.linear_model import LogisticRegression
from sleepapnea.scoring.calibration import Calibration, apnea_share, logit_terms

import sleepapnea as sa

#: HuGCDN2014-OXI gives no AHI, only these bounds for its groups.
BOUNDS = {"control": (0, 5), "desaturating": (25, np.inf), "non-desaturating": (25, np.inf)}


@dataclass
class HeldOut:
    """A night, as networks that had not seen its person read it."""

    night: sa.Recording
    labels: np.ndarray
    usable: np.ndarray
    logits: np.ndarray

    def score(self, calibration):
        probability = calibration.predict_proba(self.logits, self.usable)[:, 1]
        ahi = calibration.estimate_ahi(probability[self.counted])
        return Scored(self.night, self.labels, probability, ahi)

    @property
    def counted(self):
        return counted_minutes(self.night, self.usable)


def calibrate(held_out, shares, floor, reference=None):
    """Return a `Calibration`, with each database weighing as much as `shares` says.

    Where few of the nights have a clinical AHI, give `reference`: other nights that do. The bounds
    of `BOUNDS` then join the fit, and the interval is built from its two sources of error.
    """
    calibration = Calibration(fit_probability(held_out, shares), floor, 0, 0)
    counted = [h.score(calibration).probability[h.counted] for h in held_out]
    share = np.array([apnea_share(probability, floor) for probability in counted])
    ahi = np.array([clinical_ahi(h.night) for h in held_out])
    if reference is None:
        known = np.isfinite(ahi)
        slope, errors = fit_slope(share[known], ahi[known], ahi[known])
        return replace(calibration, slope=slope, margin=margin(errors))

    groups = [h.night.metadata.get("group") for h in held_out]
    bounds = [BOUNDS.get(group, (a, a)) for group, a in zip(groups, ahi, strict=True)]
    slope, _ = fit_slope(share, *np.transpose(bounds))
    true_share = np.array([np.nanmean(h.labels[h.counted]) for h in held_out])
    from_detector = root(slope * share) - root(slope * true_share)
    clinical = np.array([clinical_ahi(night) for night in reference])
    scorers = np.array([np.nanmean(minute_labels(night)) for night in reference])
    _, from_minutes = fit_slope(scorers, clinical, clinical)
    both = float(np.hypot(margin(from_detector), margin(from_minutes)))
    return replace(calibration, slope=slope, margin=both)


def fit_probability(held_out, shares):
    terms = np.concatenate([logit_terms(h.logits, h.usable) for h in held_out])
    y = np.concatenate([h.labels for h in held_out])
    source = np.concatenate([[database(h.night)] * len(h.labels) for h in held_out])
    terms, source, y = terms[np.isfinite(y)], source[np.isfinite(y)], y[np.isfinite(y)]
    weights = sum((source == name) * shares[name] / np.mean(source == name) for name in set(source))
    model = LogisticRegression(C=100, fit_intercept=False, tol=1e-8, max_iter=1000)
    return model.fit(terms, y, weights).coef_[0].tolist()


def fit_slope(share, low, high):
    """Return the slope nearest to each night's range of AHI, and the errors in `root`."""

    def errors(slope):
        estimate = root(slope * share)
        return estimate - np.clip(estimate, root(low), root(high))

    def cost(slope):  # Like the absolute error, but smooth at zero.
        return np.hypot(errors(slope), 0.2).mean()

    slope = float(minimize_scalar(cost, bounds=(1, 300)).x)
    return slope, errors(slope)


def root(ahi):
    return np.sqrt(ahi + 1)


def margin(errors):
    """Return the size that a new error stays within 95% of the time, by the conformal rank."""
    rank = min(len(errors), int(np.ceil(0.95 * (len(errors) + 1))))
    return float(np.sort(np.abs(errors))[rank - 1])
