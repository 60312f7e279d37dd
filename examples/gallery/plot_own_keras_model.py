"""
Your own Keras model
====================

Any function that builds a Keras model becomes a scikit-learn classifier. This one reads a minute of
airflow, and stops training when it no longer improves on people that it holds out. The nights are
simulated, so the score says nothing about real ones.
"""

import keras
import matplotlib.pyplot as plt
from sklearn.metrics import RocCurveDisplay
from sklearn.pipeline import make_pipeline

import sleepapnea as sa


def build(input_shape, n_classes):
    return keras.Sequential(
        [
            keras.Input(input_shape),
            keras.layers.Permute((2, 1)),  # Epochs are (channels, time); Keras wants time first.
            keras.layers.Conv1D(8, 15, activation="relu"),
            keras.layers.AveragePooling1D(15),
            keras.layers.Conv1D(16, 3, activation="relu"),
            keras.layers.Flatten(),
            keras.layers.Dense(n_classes, activation="softmax"),
        ]
    )


nights = sa.datasets.simulate_cohort(12, 3600, channels=["Airflow"], sfreq=5, ahi=30)
X, y, _ = sa.make_epochs(nights[:9])
X_new, y_new, _ = sa.make_epochs(nights[9:])

network = sa.KerasClassifier(
    build, learning_rate=0.005, class_weight="balanced", patience=5, random_state=0
)
pipe = make_pipeline(sa.Standardize(), sa.Epocher(context=15), network).fit(X, y)

# %%
# ``X`` carries the subject of each epoch, so early stopping held out whole people.

print(sorted(set(X.subjects[network.validation_rows_].tolist())))

# %%

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
training_epochs = range(1, len(network.history_["loss"]) + 1)
left.plot(training_epochs, network.history_["loss"], label="Training people")
left.plot(training_epochs, network.history_["val_loss"], label="Held-out people")
left.axvline(network.best_epoch_ + 1, color="grey", linestyle=":", label="Weights kept")
left.set(xlabel="Training epoch", ylabel="Loss", title="Training")
left.locator_params(axis="x", integer=True)
left.legend()
RocCurveDisplay.from_predictions(
    y_new, pipe.predict_proba(X_new)[:, 1], name="Our model", plot_chance_level=True, ax=right
)
right.set(xlabel="1 - specificity", ylabel="Sensitivity", title="Three new simulated people")
plt.show()
