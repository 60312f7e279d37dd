"""
Data leakage: one model, three scores
=====================================

One model gets three scores, depending on how the epochs are split. Only the split by person says
how it does on someone new. The nights here are simulated, so the figures show the method and
nothing more: :ref:`leakage-audit` has the result on real recordings.
"""

import matplotlib.pyplot as plt
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.pipeline import make_pipeline

import sleepapnea as sa

nights = sa.datasets.simulate_cohort(10, 3600, channels=[], nights_per_subject=2)
X, y, groups = sa.make_epochs(nights, duration=60)
pipe = make_pipeline(sa.HRVFeatures(), ExtraTreesClassifier(50, random_state=0))

audit = sa.evaluation.audit_leakage(pipe, X, y)
print(audit)

# %%
# Shuffled epochs let the model learn each test minute's neighbours. A split by record stops that,
# but still shows it the same person's other night.

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
sa.evaluation.plot_comparison(audit, "accuracy", ax=left)
sa.evaluation.plot_roc(audit, ax=right)
fig.suptitle("One model, three splits (simulated heartbeats)")
plt.show()

# %%
# The overall score hides how much people differ.

print(audit["by person"].per_person[["accuracy", "sensitivity", "specificity"]].round(2))
