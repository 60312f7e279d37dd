"""Score a shipped detector on a labelled database.

    python examples/training/score_detector.py heartbeat slpdb DATA/slpdb
    python examples/training/score_detector.py oximetry ucddb DATA/ucddb

Every labelled minute counts, usable or not, at a threshold of 0.5. Where a database gives events,
a minute is positive if an apnea or a hypopnea touches it.
"""

import argparse
import sys
from pathlib import Path

from figures import Scored, is_labelled, night_table, report, truth_of

import sleepapnea as sa
from sleepapnea.datasets.registry import DATABASES
from sleepapnea.detectors.pretrained import LABELS


def load(args):
    """Load only what the detector reads: SpO2, or the beats, or else the ECG."""
    loader = DATABASES[args.database].load
    if args.signal == "oximetry":
        return loader(args.path, records=args.records, channels=["spo2"])
    nights = [] if args.detect_beats else loader(args.path, records=args.records, channels=[])
    if nights and all(night.beats is not None for night in nights):
        return nights
    nights = loader(args.path, records=args.records, channels=["ecg"])
    return [night.replace(beats=None) for night in nights]


def was_trained_on(truth, detector):
    """Tell whether the shipped weights may have seen this night."""
    is_test_set = truth.database == "apnea-ecg" and truth.name.startswith("x")
    return truth.database in detector.trained_on_ and not is_test_set


def main(args):
    detector = sa.load_pretrained(args.signal, args.labels, weights=args.weights)
    nights = load(args)
    if unlabelled := [night.name for night in nights if not is_labelled(night)]:
        print(f"Left out, as they have no labels: {', '.join(unlabelled)}")
    results = [
        Scored(truth_of(night), detector.detect(night)) for night in filter(is_labelled, nights)
    ]
    if not results:
        sys.exit("No night has labels.")
    print(night_table(results).round(2).to_string(index=False))
    groups = {}
    for result in results:
        seen = was_trained_on(result.truth, detector)
        groups.setdefault("training database" if seen else "new records", []).append(result)
    report(groups)
    if "training database" in groups:
        print("\nFigures for training nights are too high. The model cards list those nights.")
    if args.database == "apnea-ecg" and "new records" in groups:
        print("\nMost of Apnea-ECG's test records are other nights of people in its learning set.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("signal", choices=["heartbeat", "oximetry"])
    parser.add_argument("database", choices=[name for name in DATABASES if name != "sleep-edf"])
    parser.add_argument("path", type=Path, help="the database's folder")
    parser.add_argument("--records", nargs="+", help="by default, all in the folder")
    parser.add_argument("--labels", choices=LABELS, default="aasm", help="whose scoring to predict")
    parser.add_argument("--detect-beats", action="store_true", help="ignore annotated beats")
    parser.add_argument("--weights", type=Path, help="a file from train_detector.py")
    main(parser.parse_args())
