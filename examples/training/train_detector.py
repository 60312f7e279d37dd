"""Train a shipped detector again, and measure it on databases and people that it did not see.

    python examples/training/train_detector.py heartbeat DATA --cache cache --output heartbeat.npz

DATA holds the folders that the model cards list. ``load_pretrained(name, weights=...)`` opens the
output. To ship it, copy it to sleepapnea/detectors/weights.

1. Two subject-wise folds give every night the outputs of networks that did not train on it.
2. Those outputs calibrate the minutes and the events. Each fold is scored with the other's fit.
3. Each database in turn is left out of both training and calibration, and scored.
4. The networks to ship are trained on everyone.

Finished networks stay in the cache, so a run can be resumed. Empty it if you change a recipe.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import joblib
import numpy as np
from calibrate import HeldOut, as_arrays, calibrate, fit_share
from cohorts import assign_folds, load_nights
from figures import Scored, night_table, report
from recipes import train

import sleepapnea as sa
from sleepapnea._files import atomic_path
from sleepapnea.detectors.detection import combine
from sleepapnea.detectors.network import STEMS
from sleepapnea.detectors.pretrained import LABELS

N_FOLDS = 2

#: Databases joined by "+" are left out together. Oximetry cannot learn without HuGCDN2014-OXI.
LEFT_OUT = {
    "heartbeat": ["ucddb", "apnea-ecg", "slpdb", "hugcdn-oxi"],
    "oximetry": ["ucddb+shenzhen+apnea-ecg"],
}


class Experiment:
    """Trains and scores one signal's networks on parts of the nights."""

    def __init__(self, signal, nights, args):
        self.signal, self.args = signal, args
        self.folds = assign_folds(nights, N_FOLDS)
        self.nights = [night for night in nights if signal in night.readings]
        self.held_out = [
            each
            for k in range(N_FOLDS)
            for each in self.hold_out(f"fold{k}", lambda truth, k=k: self.folds[truth.person] == k)
        ]

    def networks(self, name, nights, starts):
        files = (self.args.cache / f"{self.signal}-{name}-{i}.npz" for i in range(len(starts)))
        return [
            train(nights, self.signal, start, seed, file, self.args.batches)
            for seed, (start, file) in enumerate(zip(starts, files, strict=True))
        ]

    def hold_out(self, name, is_held):
        """Train a network from nothing without some nights, and run it on them."""
        rest = [night for night in self.nights if not is_held(night.truth)]
        networks = self.networks(name, rest, STEMS[:1])
        return [HeldOut(n, self.signal, networks) for n in self.nights if is_held(n.truth)]

    def by_folds(self, labels):
        results = []
        for k in range(N_FOLDS):
            own = [h for h in self.held_out if self.folds[h.truth.person] == k]
            others = [h for h in self.held_out if self.folds[h.truth.person] != k]
            results += score(own, labels, calibrate(others, labels))
        return results

    def left_out(self, names):
        unseen = self.hold_out(f"without-{names}", lambda t: t.database in names.split("+"))
        others = [h for h in self.held_out if h.truth.database not in names.split("+")]
        return score(unseen, "aasm", calibrate(others, "aasm"))

    def write(self, path):
        starts = [STEMS[i % len(STEMS)] for i in range(self.args.networks)]
        if self.args.start:
            starts = sa.load_pretrained(self.signal, weights=self.args.start).networks_
        networks = self.networks("all", self.nights, starts)
        calibrations = [calibrate(self.held_out, labels) for labels in LABELS]
        slopes = [
            fit_share(self.held_out, *pair) for pair in zip(LABELS, calibrations, strict=True)
        ]
        arrays = as_arrays(self.signal, networks, calibrations, slopes, databases(self.nights))
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, **arrays)


def score(held_out, labels, calibration):
    return [Scored(h.truth, h.detect(labels, *calibration)) for h in held_out]


def databases(items):
    return list(dict.fromkeys(item.truth.database for item in items))


def of(database, results):
    return [result for result in results if result.truth.database == database]


def combined(first, second):
    """Return the results for the nights that are in both: from each signal, and from the two."""
    beats = {result.truth.name: result for result in first}
    pairs = [(beats[r.truth.name], r) for r in second if r.truth.name in beats]
    both = [replace(b, detection=combine(a.detection, b.detection)) for a, b in pairs]
    return {"heartbeat": [a for a, _ in pairs], "SpO2": [b for _, b in pairs], "both": both}


def main(args):
    args.cache.mkdir(parents=True, exist_ok=True)
    if not (prepared := args.cache / "nights.joblib").is_file():
        with atomic_path(prepared) as scratch:
            joblib.dump(load_nights(args.data), scratch)
    nights = joblib.load(prepared)
    experiment = Experiment(args.signal, nights, args)
    if args.output:
        experiment.write(args.output)

    left_out = LEFT_OUT[args.signal] if args.leave_out is None else args.leave_out
    unseen = [result for names in left_out for result in experiment.left_out(names)]
    groups = {f"{name}, left out": of(name, unseen) for name in databases(unseen)}
    by_folds = experiment.by_folds("aasm")
    groups |= {f"{name}, folds": of(name, by_folds) for name in databases(by_folds)}
    groups |= {f"{name}, own labels": of(name, experiment.by_folds(name)) for name in LABELS[1:]}
    if args.combine:
        heart = Experiment("heartbeat", nights, args)
        both = {
            "apnea-ecg, left out": combined(heart.left_out("apnea-ecg"), unseen),
            "hugcdn-oxi, own labels": combined(
                heart.by_folds("hugcdn-oxi"), groups["hugcdn-oxi, own labels"]
            ),
        }
        groups |= {f"{name}, {key}": rs for name, each in both.items() for key, rs in each.items()}
    report(groups)
    if unseen:
        table = night_table(unseen).dropna()
        errors = np.abs(np.sqrt(table.ahi + 1) - np.sqrt(table.clinical + 1))
        margin = np.quantile(errors, min(1, 0.95 * (1 + 1 / len(errors))), method="inverted_cdf")
        print(f"\n{table.round(2).to_string(index=False)}")
        print(f"\n95% of errors in sqrt(AHI + 1) are within {margin:.2f}, on {len(table)} nights.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("signal", choices=list(LEFT_OUT))
    parser.add_argument("data", type=Path, help="the folder that holds the databases")
    parser.add_argument("--cache", type=Path, required=True, help="a folder for trained networks")
    parser.add_argument("--output", type=Path, help="the .npz to write; without it, only measure")
    parser.add_argument("--networks", type=int, default=6, help="new networks to ship")
    parser.add_argument("--start", type=Path, help="weights that the networks to ship start from")
    parser.add_argument("--leave-out", nargs="*", help="databases to leave out in turn")
    parser.add_argument("--combine", action="store_true", help="with oximetry, add heartbeats")
    parser.add_argument("--batches", type=int, help="fewer than the recipe's, for a quick trial")
    main(parser.parse_args())
