"""
Five transformers in one pipeline
=================================

Filter each night and cut it into epochs. Compute the band powers of each epoch, then append the
entropies of its wavelet sub-bands. Score a random forest by subject-wise cross-validation.
The nights are simulated, so the score is no evidence.
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.ensemble import RandomForestClassifier
from sklearn.pipeline import make_pipeline

import sleepapnea as sa

nights = sa.datasets.simulate_cohort(8, duration=3600, channels=["EEG"])
X, y, groups = sa.make_epochs(nights, duration=30)

pipe = make_pipeline(
    sa.BandpassFilter(0.5, 45),
    sa.Epocher(),
    sa.WelchBandPower(relative=True),
    sa.DWTSubbands(),
    sa.EntropyFeatures(["sample", "higuchi"]),
    RandomForestClassifier(random_state=0),
)
result = sa.evaluation.evaluate(pipe, X, y, groups, cv=4)
print(result.intervals().round(2))

# %%
# The pipeline names its features, so you can see which ones the forest relies on.

pipe.fit(X, y)
importance = pd.Series(pipe[-1].feature_importances_, pipe[:-1].get_feature_names_out())

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
importance.sort_values().plot.barh(ax=left, xlabel="Importance in the forest")
sa.evaluation.plot_roc(result, ax=right)
fig.suptitle("Simulated EEG, tested on new people")
plt.show()
