"""
Read your own EDF file
======================

A sleep laboratory's export has its own channel names, rates, units and words for events. This
example writes such a file from a simulated night, reads it back, and cuts it into labelled epochs.
"""

# %%
# A file as a laboratory might export it
# --------------------------------------
# The EEG is in millivolts. The oximeter runs at 1 Hz, reports a fraction, and gives 0 while it is
# off the finger.

import tempfile
from pathlib import Path

import edfio
import matplotlib.pyplot as plt
import numpy as np

import sleepapnea as sa

(simulated,) = sa.datasets.simulate_cohort(1, 1800, channels=["EEG", "Airflow", "SpO2"], ahi=45)
eeg, flow, spo2 = (np.nan_to_num(signal.data) for signal in simulated.signals.values())
oximeter = spo2 / 100
oximeter[1130:1160] = 0

words = {
    "obstructive_apnea": "Obstructive Apnoea",
    "central_apnea": "APNEA-CENTRAL",
    "mixed_apnea": "Mixed Apnoea",
    "hypopnea": "Hypopnoea",
}
export = edfio.Edf(
    [
        edfio.EdfSignal(eeg / 1000, 100, label="EEG C3-M2", physical_dimension="mV"),
        edfio.EdfSignal(flow, 100, label="Nasal Flow"),
        edfio.EdfSignal(oximeter, 1, label="SaO2"),
    ],
    annotations=[
        edfio.EdfAnnotation(event.onset, event.duration, words[event.kind])
        for event in simulated.events.itertuples()
        if event.kind in words
    ],
)
folder = tempfile.TemporaryDirectory()
path = Path(folder.name, "night.edf")
export.write(path)

# %%
# Read it
# -------
# Ask for channels by kind, or by any spelling of a lead. Each keeps its own rate, and comes in the
# usual unit of its kind.

night = sa.read_recording(path, channels=["C3A2", "airflow", "spo2"])
for name, signal in night.signals.items():
    print(name, signal)

# %%
# Each event has a standard ``kind``. Its ``label`` keeps the words in the file.

print(night.events.head())

X, y, groups = sa.make_epochs(night, duration=30)
print(f"{y.sum()} of {len(y)} epochs hold an apnea or a hypopnea")

# %%
# Look at ten minutes
# -------------------
# Cropping keeps the events in place. The oximeter's dropout is missing data, not a desaturation.

part = night.crop(900, 1500)
fig, axes = plt.subplots(3, sharex=True, figsize=(9, 5), layout="constrained")
for ax, (name, signal) in zip(axes, part.signals.items(), strict=True):
    minutes = np.arange(len(signal)) / signal.sfreq / 60
    ax.plot(minutes, signal.data, color="0.2", linewidth=1.2 if signal.sfreq == 1 else 0.4)
    ax.set_ylabel(f"{name} ({signal.unit})" if signal.unit else name)
    for event in part.events.itertuples():
        span = event.onset / 60, (event.onset + event.duration) / 60
        ax.axvspan(*span, color="tab:orange", alpha=0.3, linewidth=0)
axes[0].set_title("A simulated night read from EDF+, with apneas and hypopneas shaded")
axes[-1].set(xlabel="Minutes", xlim=(0, 10))
plt.show()

# %%
# Samples stay in the file until they are used, so keep it for as long as the recording.

folder.cleanup()
