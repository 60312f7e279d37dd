"""Classical models on HRV features, subject-wise: ``python examples/benchmarks/hrv.py DATA``.

DATA is the folder of real recordings that the tests use.
"""

import sys
from pathlib import Path

from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sleepapnea as sa

nights = sa.datasets.load_apnea_ecg(
    Path(sys.argv[1]) / "apnea-ecg", records="learning", channels=[]
)
X, y, groups = sa.make_epochs(nights, duration=60)
classifiers = {
    "Gradient boosting": HistGradientBoostingClassifier(early_stopping=False, random_state=0),
    "Logistic regression": make_pipeline(
        SimpleImputer(), StandardScaler(), LogisticRegression(C=0.003)
    ),
}
for features in sa.HRVFeatures(), sa.HRVFeatures(measures="shape"), sa.HRVFeatures(scale="night"):
    table = features.fit_transform(X)
    for name, classifier in classifiers.items():
        scores = sa.evaluation.evaluate(classifier, table, y, groups, cv=5).summary
        print(f"{features}, {name}, {scores['accuracy']:.1%}, {scores['auroc']:.3f}")
