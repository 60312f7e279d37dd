"""
Score a night
=============

:func:`~sleepapnea.score_night` uses whatever a recording has. This night is simulated, so it shows
the outputs and says nothing about accuracy. Its oximeter comes off for half an hour.
"""

import matplotlib.pyplot as plt

import sleepapnea as sa

channels = ["ECG", "SpO2", "Airflow", "Thorax", "Abdomen"]
[night] = sa.datasets.simulate_cohort(1, duration=6 * 3600, channels=channels, ahi=25)

spo2 = night.signals["SpO2"].data.copy()
spo2[9000:10800] = 0
night = night.replace(signals={**night.signals, "SpO2": sa.Signal(spo2, 1, "%")}, beats=None)

score = sa.score_night(night)
print(score.summary())

# %%
# The night, minute by minute
# ---------------------------
# The AHI comes from the airflow, over the time that also has SpO2. Each detector gives its own
# probability of apnea for every minute in which its signal is usable.
# ``score.to_html(path)`` writes a report with a timeline like this one.

minutes = score.minutes
hours = minutes["onset"] / 3600
scored = score.events[score.events["source"] == "scored"]

fig, axes = plt.subplots(
    4, sharex=True, figsize=(9, 6), height_ratios=[1, 3, 3, 3], layout="constrained"
)
axes[0].vlines(scored["onset"] / 3600, 0, 1, color="0.2", linewidth=0.6)
axes[0].set(ylabel="Simulated\nevents", yticks=[])
axes[0].set_title(f"Simulated night: estimated AHI {score.ahi}, true {score.scored_ahi:.1f}")
for ax, source in zip(axes[1:3], ["heartbeat", "oximetry"], strict=True):
    probability = minutes[f"probability_{source}"]
    ax.fill_between(hours, probability, step="post", linewidth=0)
    ax.fill_between(hours, 1, where=probability.isna(), step="post", color="0.88", label="unusable")
    ax.set(ylabel=f"Probability\nfrom {source}", ylim=(0, 1))
axes[2].legend(loc="upper right")
axes[3].fill_between(hours, minutes["spo2_min"], minutes["spo2_max"], step="post", color="teal")
axes[3].set(ylabel="SpO$_2$ (%)", xlabel="Hours", xlim=(0, 6))
plt.show()

# %%
# Events by the AASM's rules
# --------------------------
# These are the rules of the American Academy of Sleep Medicine (AASM). Airflow shows the event, the
# effort belts give its type, and SpO2 confirms a hypopnea.

found = score.events[score.events["source"] == "airflow"]
start = found.loc[found["kind"] == "central_apnea", "onset"].iloc[0] - 140
stretch = night.crop(start, start + 300)

fig, axes = plt.subplots(4, sharex=True, figsize=(9, 5), layout="constrained")
for ax, name in zip(axes, ["Airflow", "Thorax", "Abdomen", "SpO2"], strict=True):
    signal = stretch.signals[name]
    ax.plot([i / signal.sfreq for i in range(len(signal))], signal.data, color="0.2", linewidth=0.7)
    ax.set_ylabel(name)
for event in found[found["onset"].between(start, start + 280)].itertuples():
    onset = event.onset - start
    for ax in axes:
        ax.axvspan(onset, onset + event.duration, color="tab:orange", alpha=0.25, linewidth=0)
    axes[0].annotate(
        event.detail.replace(" ", "\n"),
        (onset + event.duration / 2, 1.05),
        xycoords=("data", "axes fraction"),
        ha="center",
        fontsize=9,
    )
axes[-1].set(xlabel="Seconds", xlim=(0, 300))
plt.show()
