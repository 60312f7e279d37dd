"""
A classical model against a network
===================================

This compares logistic regression on a few statistics of the chest belt with a small convolutional
network (CNN) on its raw signal. Both are tested on the same subject-wise folds. The nights are
simulated, so this says nothing about which is better on real ones.
"""

import matplotlib.pyplot as plt
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sleepapnea as sa

nights = sa.datasets.simulate_cohort(9, 3600, channels=["Thorax"], sfreq=10, ahi=30)
X, y, groups = sa.make_epochs(nights)

classical = make_pipeline(
    sa.Standardize(), sa.Epocher(), sa.StatisticalFeatures(), StandardScaler(), LogisticRegression()
)
network = sa.CNN1Classifier(
    filters=(8, 16), kernel_sizes=9, pool_sizes=6, learning_rate=0.005, epochs=20, random_state=0
)
deep = make_pipeline(sa.Standardize(), sa.Epocher(), network)

results = sa.evaluation.compare({"classical": classical, "CNN": deep}, X, y, cv=3)
print(results)

# %%
# Folds share training people, so the plain t-test gives too small a p-value. Report ``p``.

print(results.ttest("auroc").round(3))

# %%

fig, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
sa.evaluation.plot_roc(results, ax=axes[0])
sa.evaluation.plot_precision_recall(results, ax=axes[1])
sa.evaluation.plot_confusion_matrix(results["CNN"], names=["normal", "apnea"], ax=axes[2])
axes[2].set_title("CNN")
plt.show()

# %%
# How did the network train, and what does it look at in a person whom it has not seen?

new = groups == groups[-1]
deep.fit(X[~new], y[~new])
surest = deep.predict_proba(X[new])[:, 1].argmax()

fig, axes = plt.subplots(1, 2, figsize=(12, 3.2), width_ratios=(1, 2), layout="constrained")
sa.evaluation.plot_history(deep, ax=axes[0])
sa.evaluation.plot_saliency(deep, X[new], surest, ax=axes[1])
plt.show()
