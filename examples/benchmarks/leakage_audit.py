"""The leakage audit on Apnea-ECG's learning set, which needs only its beats and labels.

python examples/benchmarks/leakage_audit.py data/apnea-ecg
"""

import argparse

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut
from sklearn.pipeline import make_pipeline

import sleepapnea as sa

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("path", help="the folder of the database")
parser.add_argument("--fold-bias", action="store_true", help="score made-up features instead")
args = parser.parse_args()
nights = sa.datasets.load_apnea_ecg(args.path, channels=[])
nights = [night for night in nights if not night.name.startswith("x")]
X, y, groups = sa.make_epochs(nights, duration=60)
print(X)

if args.fold_bias:
    noise = np.random.default_rng(0).normal(size=(len(y), 1))
    for shift in (0, 0.358, 1.812):  # These give an AUROC of 0.5, 0.6 and 0.9.
        feature = noise + shift * y[:, None]
        print(f"The feature itself: {roc_auc_score(y, feature):.3f}")
        for cv in (5, LeaveOneGroupOut()):
            result = sa.evaluation.evaluate(LogisticRegression(), feature, y, groups, cv=cv)
            print(f"  {cv=}: pooled {result.pooled.auroc:.3f}, summary {result.summary.auroc:.3f}")
else:
    # Its own early stopping would hold out random minutes, not people.
    model = HistGradientBoostingClassifier(early_stopping=False, random_state=0)
    for measures in ("shape", "all"):
        pipeline = make_pipeline(sa.HRVFeatures(measures=measures), model)
        audit = sa.evaluation.audit_leakage(pipeline, X, y)
        print(f"\n{measures=}", audit, "Accuracy, with its 95% interval over people:", sep="\n")
        for name, result in audit.items():
            accuracy = result.intervals().loc["accuracy"]
            print("{:16}{:.3f} ({:.3f} to {:.3f})".format(name, *accuracy))
