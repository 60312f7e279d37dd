"""
Inside an apnea
===============

This is an obstructive apnea in a simulated night. The airflow stops while the chest and abdomen
keep working. The EEG shows a brief arousal as breathing returns, and SpO2 falls last.
"""

import matplotlib.pyplot as plt

import sleepapnea as sa

[night] = sa.datasets.simulate_cohort(1, duration=1800, ahi=45)
events = night.events[night.events["onset"] > 300]
apnea = events[events["kind"] == "obstructive_apnea"].iloc[0]

fig, ax = plt.subplots(figsize=(9, 5), layout="constrained")
channels = ["EEG", "Airflow", "Thorax", "Abdomen", "SpO2"]
sa.evaluation.plot_signals(night, channels, start=apnea.onset - 30, stop=apnea.onset + 150, ax=ax)
plt.show()

# %%
# What the EEG features see
# -------------------------
# This is the 30 s epoch around an arousal. On the left is its spectrum, which
# :class:`~sleepapnea.WelchBandPower` sums in bands. On the right are its wavelet sub-bands, from
# :class:`~sleepapnea.DWTSubbands`.

arousal = events[events["kind"] == "arousal"].iloc[0]
epoch = {"start": arousal.onset - 15, "stop": arousal.onset + 15}

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 4), width_ratios=[2, 3], layout="constrained")
sa.evaluation.plot_spectrum(night, "EEG", **epoch, ax=left)
sa.evaluation.plot_subbands(night, "EEG", **epoch, ax=right)
plt.show()
