"""
A network on ECG and breathing
==============================

SleepNet takes further signals as further channels. Each kind gets its own filter, and all are
brought to one rate. The network here is far smaller than the paper's, and the nights are simulated,
so the scores say nothing about real ones.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline

import sleepapnea as sa

*nights, new = sa.datasets.simulate_cohort(9, 3600, channels=["ECG", "Airflow", "Abdomen"], ahi=20)
X, y, _ = sa.make_epochs(nights, duration=60)
X_new, y_new, _ = sa.make_epochs([new], duration=60)

pipe = make_pipeline(
    sa.BandpassFilter(0.05, 40, channels="ECG"),
    sa.BandpassFilter(0.1, 15, channels=["Airflow", "Abdomen"]),
    sa.Resample(20),
    sa.Standardize(),
    sa.Epocher(),
    sa.SleepNetClassifier(
        filters=(8, 16),
        kernel_sizes=7,
        strides=2,
        pool_sizes=4,
        gru_units=8,
        global_pooling="max",
        dense_units=16,
        learning_rate=0.01,
        epochs=20,
        random_state=0,
    ),
).fit(X, y)
probability = pipe.predict_proba(new)[:, 1]
print(f"{pipe[-1].model_.count_params():,} parameters")
print(f"AUROC in one new simulated person: {roc_auc_score(y_new, probability):.2f}")

# %%
# The plot shows the network's input and output for 15 minutes of the new person's night. They are
# chosen so that about half of them hold an event.

first = np.abs(np.convolve(y_new, np.ones(15), "valid") - 7).argmin()
shown = slice(first, first + 15)
epochs = pipe[:-1].transform(X_new[shown])
signals = np.concatenate(np.asarray(epochs), axis=1)
minutes = first + np.arange(signals.shape[1]) / epochs.sfreq / 60

fig, axes = plt.subplots(4, sharex=True, figsize=(10, 6), layout="constrained")
for ax, name, signal in zip(axes, epochs.channels, signals, strict=False):
    ax.plot(minutes, signal, linewidth=0.5)
    ax.set_ylabel(f"{name} (z)")
edges = first + np.arange(16)
axes[-1].stairs(y_new[shown], edges, fill=True, color="0.85", label="Apnea or hypopnea")
axes[-1].stairs(probability[shown], edges, baseline=None, color="C3", linewidth=2, label="SleepNet")
axes[-1].set(xlabel="Minutes", ylabel="Probability", xlim=edges[[0, -1]], ylim=(0, 1.05))
fig.legend(loc="outside upper center", ncols=2)
plt.show()
