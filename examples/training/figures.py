"""The figures by which a detector is judged: per minute, per event and per night."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import sleepapnea as sa
from sleepapnea.data.annotations import APNEA_KINDS, SLEEP_STAGES
from sleepapnea.data.intervals import count_epochs, overlap, spans
from sleepapnea.detectors import Detection

# From the database's own description. Those of slp41 and slp45 are only estimates. That of
# slp67x, 0.7, contradicts its annotations, which have 56 apnea minutes in an hour of sleep.
SLPDB_AHI = {
    "slp01a": 17.0, "slp01b": 22.3, "slp02a": 34.0, "slp02b": 22.2, "slp03": 43.0, "slp04": 59.8,
    "slp14": 30.7, "slp16": 53.1, "slp32": 22.1, "slp37": 100.8, "slp48": 46.8, "slp59": 55.3,
    "slp60": 59.2, "slp61": 41.2, "slp66": 65.5,
}  # fmt: skip


#: HuGCDN2014-OXI gives no AHI, only these bounds for its groups.
BOUNDS = {"control": (0, 5), "desaturating": (25, np.inf), "non-desaturating": (25, np.inf)}


@dataclass
class Truth:
    """What the scorers made of a night."""

    name: str
    person: str
    database: str
    #: For each minute: 0, 1, or NaN where it has no label.
    labels: np.ndarray
    #: Apneas and hypopneas, where they were timed.
    events: pd.DataFrame | None
    stages: pd.DataFrame | None
    #: For each minute, whether it is mostly sleep. None without stages.
    asleep: np.ndarray | None
    #: The least and the most that the clinical AHI can be. They are equal if it is known.
    bounds: tuple[float, float]

    @property
    def ahi(self):
        return self.bounds[0] if self.bounds[0] == self.bounds[1] else np.nan


@dataclass
class Scored:
    """A detector's result for one night."""

    truth: Truth
    detection: Detection

    @property
    def estimate(self):
        return self.detection.estimate(self.truth.asleep)


def is_labelled(night):
    return night.labels is not None or night.events is not None


def truth_of(night):
    start = 60.0 * np.arange(count_epochs(night.duration, 60))
    X, y, _ = sa.make_epochs([night], duration=60)
    labels, events, asleep = np.full(len(start), np.nan), None, None
    labels[np.round(X.onsets / 60).astype(int)] = y
    if night.events is not None:
        events = night.events[night.events["kind"].isin(APNEA_KINDS)]
    if night.stages is not None:
        sleep = spans(night.stages[night.stages["stage"].isin(SLEEP_STAGES)])
        asleep = overlap(sleep, start, start + 60) >= 30
    ahi = night.metadata.get("ahi", SLPDB_AHI.get(night.name, sa.scoring.scored_ahi(night)))
    bounds = BOUNDS.get(night.metadata.get("group"), (ahi, ahi))
    database = night.metadata.get("database", "")
    return Truth(night.name, night.subject, database, labels, events, night.stages, asleep, bounds)


def matched(found, scored):
    """Tell which found events overlap a scored one that no earlier event took."""
    scored, hits, j = spans(scored), np.zeros(len(found), bool), 0
    for i, (start, stop) in enumerate(spans(found)):
        while j < len(scored) and scored[j, 1] <= start:
            j += 1
        if j < len(scored) and scored[j, 0] < stop:
            hits[i], j = True, j + 1
    return hits


def minute_figures(results):
    """Score every labelled minute, usable or not, at a threshold of 0.5."""
    table = pd.concat(
        pd.DataFrame({"person": r.truth.person, "y": r.truth.labels, "p": r.detection.probability})
        for r in results
    ).dropna()
    y, p = table.y.to_numpy(), table.p.to_numpy()
    right = (p > 0.5) == y
    people = pd.Series(right).groupby(table.person.to_numpy()).agg(["sum", "size"]).to_numpy()
    draws = people[np.random.default_rng(0).integers(len(people), size=(2000, len(people)))]
    low, high = np.quantile(draws[..., 0].sum(axis=1) / draws[..., 1].sum(axis=1), [0.025, 0.975])
    return {
        "people": len(people),
        "minutes": len(y),
        "accuracy": right.mean(),
        "low": low,
        "high": high,
        "auroc": roc_auc_score(y, p) if 0 < y.mean() < 1 else np.nan,
        "sensitivity": pd.Series(right[y == 1]).mean(),
        "specificity": pd.Series(right[y == 0]).mean(),
        # The mean distance between probability and frequency, over ten bins of probability.
        "ece": np.abs(np.bincount(np.minimum(p * 10, 9).astype(int), p - y)).sum() / len(y),
    }


def event_figures(results):
    """Match the listed events one to one with the scored ones, by overlap."""
    pairs = [(r.detection.events, r.truth.events) for r in results if r.truth.events is not None]
    if not pairs:
        return {}
    hits = sum(matched(*pair).sum() for pair in pairs)
    found, scored = np.sum([[len(table) for table in pair] for pair in pairs], axis=0)
    return {"precision": hits / found, "recall": hits / scored, "f1": 2 * hits / (found + scored)}


def night_table(results):
    rows = [
        (r.truth.name, r.truth.ahi, r.truth.bounds[0], *e[:3], e.severity_probabilities["normal"])
        for r in results
        for e in [r.estimate]
    ]
    columns = ["night", "clinical", "at_least", "ahi", "low", "high", "p_normal"]
    return pd.DataFrame(rows, columns=columns)


def ahi_figures(results):
    """Compare each night with its clinical AHI, beside the best constant: the median of these."""
    table = night_table(results)
    worst = {"most_normal_from_15": table.p_normal[table.at_least >= 15].max()}
    table = table.dropna()
    if table.empty:
        return worst
    error = table.ahi - table.clinical
    severities = np.digitize(table[["ahi", "clinical"]], [5, 15, 30])
    return {
        "nights": len(table),
        "mean_error": error.abs().mean(),
        "constant": (table.clinical - table.clinical.median()).abs().mean(),
        "bias": error.mean(),
        "same_severity": np.mean(severities[:, 0] == severities[:, 1]),
        "in_interval": table.clinical.between(table.low, table.high).mean(),
        "width": (table.high - table.low).mean(),
    } | worst


def report(groups):
    """Print the figures of each named list of results."""
    tables = [("AHI", ahi_figures, 2), ("Minutes", minute_figures, 3), ("Events", event_figures, 2)]
    for title, figures, digits in tables:
        rows = {name: figures(results) for name, results in groups.items() if results}
        if any(rows.values()):
            table = pd.DataFrame.from_dict(rows, orient="index").round(digits)
            print(f"\n{title}\n{table.to_string()}")
