"""Train a shipped detector again, and measure it on people and databases that it did not see.

    python examples/training/train_detector.py heartbeat DATA --cache cache --output heartbeat.npz

DATA holds the folders apnea-ecg, slpdb and hugcdn2014-oxi, each in its database's own layout. Of
Apnea-ECG's signal files, only the eight with SpO2 (a01r.dat and so on) are read, and none of
slpdb's. To ship the result, copy it to sleepapnea/scoring/weights.

1. Five folds by person give every night logits from networks that did not train on it.
2. Those logits calibrate the probabilities and the AHI. Each fold is scored with a calibration
   from the other four.
3. Each database in turn is left out of both training and calibration, and scored.
4. The networks to ship are trained on everyone.
"""

import argparse
from pathlib import Path

import joblib
import numpy as np
from calibrate import HeldOut, calibrate
from cohorts import N_FOLDS, assign_folds, database, guided_design, load_nights
from figures import minute_labels, night_table, report
from sleepapnea.networks.minute import STEMS

import sleepapnea as sa
from sleepapnea._files import atomic_path
from sleepapnea.features import traces
from sleepapnea.scoring.pretrained import Detector, write_detector

RECIPES = {
    "heartbeat": {
        "epochs": 20,
        "database_shares": {"apnea-ecg": 0.5, "slpdb": 0.15, "hugcdn-oxi": 0.35},
        # The heart's swings are centred on the start of a minute that Apnea-ECG labels as apnea,
        # and on the middle of one that the other two do.
        "label_shifts": {"apnea-ecg": -30},
    },
    "oximetry": {
        "epochs": 20,
        "database_shares": {"apnea-ecg": 0.1, "hugcdn-oxi": 0.9},
        "label_shifts": {"apnea-ecg": -15},
    },
}
CALIBRATIONS = {
    "heartbeat": {"shares": {"apnea-ecg": 0.6, "slpdb": 0.2, "hugcdn-oxi": 0.2}, "floor": 0.2},
    "oximetry": {"shares": {"apnea-ecg": 0.1, "hugcdn-oxi": 0.9}, "floor": 0},
}


def train(nights, n_networks, args):
    """Return a fitted ensemble. Each network is kept in the cache, so a run can be resumed."""
    X, y, _ = sa.make_epochs(nights, duration=60)
    model = sa.MinuteClassifier(args.signal, **RECIPES[args.signal], verbose=None)
    model.set_params(epochs=args.epochs or model.epochs)
    networks = []
    for seed in range(args.seed, args.seed + n_networks):
        model.set_params(random_state=seed, stems=(STEMS[seed % len(STEMS)],))
        key = repr([model.get_params(), [night.name for night in nights], len(X), traces.VERSION])
        file = args.cache / f"{args.signal}-{joblib.hash(key)}.npz"
        if not file.is_file():
            model.fit(X, y)
            with atomic_path(file) as scratch:
                np.savez(scratch, shift=model.shift_, **model.networks_[0])
            print(f"{len(nights)} nights, seed {seed}: loss {model.history_['loss'][-1]:.3f}")
        with np.load(file) as arrays:
            networks.append(dict(arrays))
        model.shift_ = float(networks[-1].pop("shift"))
    model.networks_, model.classes_ = networks, np.array([0, 1])
    return model


def hold_out(nights, is_held, n_networks, args):
    """Train without some nights, and return their logits."""
    model = train([night for night in nights if not is_held(night)], n_networks, args)
    return [
        HeldOut(
            night,
            minute_labels(night),
            traces.read_trace(night, args.signal).usable,
            model.decision_function(night),
        )
        for night in filter(is_held, nights)
    ]


def main(args):
    args.cache.mkdir(parents=True, exist_ok=True)
    nights = load_nights(args.data, args.excerpts)
    folds, settings = assign_folds(nights), dict(CALIBRATIONS[args.signal])
    if args.signal == "oximetry":
        settings["reference"] = [night for night in nights if database(night) == "apnea-ecg"]
        nights = [night for night in nights if night.channels]
    databases = list(dict.fromkeys(map(database, nights)))

    held_out, scored, groups = [], [], {}
    for k in range(N_FOLDS):
        held_out += hold_out(nights, lambda n, k=k: folds[n.subject] == k, args.fold_networks, args)
    for k in range(N_FOLDS):
        others = [h for h in held_out if folds[h.night.subject] != k]
        calibration = calibrate(others, **settings)
        scored += [h.score(calibration) for h in held_out if folds[h.night.subject] == k]
    for name in databases:
        groups[f"{name}, 5 folds"] = [r for r in scored if database(r.night) == name]

    for name in databases if args.leave_out is None else args.leave_out:
        calibration = calibrate([h for h in held_out if database(h.night) != name], **settings)
        unseen = hold_out(nights, lambda n, d=name: database(n) == d, args.fold_networks, args)
        groups[f"{name}, left out"] = [h.score(calibration) for h in unseen]

    for name, results in list(groups.items()):
        fresh = [r for r in results if not guided_design(r.night.subject, folds)]
        groups[f"{name}, outside the design"] = fresh
    for group in ("control", "desaturating", "non-desaturating"):
        groups[group] = [r for r in scored if r.night.metadata.get("group") == group]
    report(groups)
    print(night_table(scored).sort_values("night").round(1).to_string(index=False))

    calibration = calibrate(held_out, **settings)
    print(calibration)
    if args.output:
        model = train(nights, args.networks, args)
        detector = Detector(
            args.signal, model.networks_, model.dilations, model.shift_, calibration
        )
        write_detector(detector, args.output)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("signal", choices=list(RECIPES))
    parser.add_argument("data", type=Path, help="the folder that holds the three databases")
    parser.add_argument("--cache", type=Path, required=True, help="a folder for trained networks")
    parser.add_argument("--output", type=Path, help="the .npz to write; without it, only measure")
    parser.add_argument(
        "--excerpts",
        type=Path,
        help="Apnea-ECG's SpO2 at 1 Hz, in place of its signal files: a folder of a01r.npz and so "
        "on, with the arrays t_s and spo2",
    )
    parser.add_argument("--networks", type=int, default=6, help="networks to ship")
    parser.add_argument("--fold-networks", type=int, default=2, help="networks in each measurement")
    parser.add_argument("--leave-out", nargs="*", help="databases to leave out; by default, each")
    parser.add_argument("--epochs", type=int, help="fewer than the recipe's, for a quick trial")
    parser.add_argument("--seed", type=int, default=0)
    main(parser.parse_args())
