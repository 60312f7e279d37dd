"""Draw one stretch of EEG after each of the five transformers."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import ConnectionPatch
from sklearn.pipeline import make_pipeline

import sleepapnea as sa


def draw():
    """Draw the figure."""
    [night] = sa.datasets.simulate_cohort(1, duration=120, channels=["EEG"])
    X = sa.make_epochs(night, duration=30)[0]
    filtered = sa.BandpassFilter(0.5, 45).fit_transform(X)
    epochs = sa.Epocher().fit_transform(filtered)
    subbands = sa.DWTSubbands().fit_transform(epochs)
    features = make_pipeline(
        sa.WelchBandPower(), sa.DWTSubbands(), sa.EntropyFeatures(["spectral"])
    )
    table = features.fit_transform(epochs)

    fig, axes = plt.subplot_mosaic(
        [["night", "night"], ["epochs", "subbands"], ["power", "entropy"]],
        figsize=(8, 6.2),
        height_ratios=[1, 1.7, 1.25],
        gridspec_kw={"hspace": 0.16, "wspace": 0.1},
        layout="constrained",
    )
    colours = ["C0", "C1", "C0", "C0"]
    bands = [name.removeprefix("EEG:") for name in subbands.channels]
    time = np.arange(3000) / 100
    for i, (samples, colour) in enumerate(zip(np.asarray(epochs)[:, 0], colours, strict=True)):
        axes["night"].plot(30 * i + time, samples, colour, lw=0.3)
        axes["epochs"].plot(time, 0.5 * samples / np.abs(epochs).max() - i, colour, lw=0.3)
    for i, samples in enumerate(subbands[1]):
        axes["subbands"].plot(time, 0.45 * samples / np.abs(samples).max() - i, "C1", lw=0.3)
    axes["night"].set(xlim=(0, 120), xticks=range(0, 121, 30), ylabel="µV")
    axes["epochs"].set(xlim=(0, 30), yticks=-np.arange(4), yticklabels=range(4), ylabel="Epoch")
    axes["subbands"].set(xlim=(0, 30), yticks=-np.arange(5), yticklabels=bands)
    for key in ("night", "epochs", "subbands"):
        axes[key].xaxis.set_major_formatter("{x:g} s")
    for key, values in {"power": table[:, :5], "entropy": table[:, 5:]}.items():
        axes[key].axis("off")
        cells = axes[key].table(
            np.char.mod("%.1f", values),
            cellColours=[["#ffe0c2" if colour == "C1" else "w"] * 5 for colour in colours],
            colLabels=bands,
            cellLoc="center",
            bbox=(0, 0, 1, 1),
        )
        cells.auto_set_font_size(False)
        cells.set_fontsize(9)

    titles = {
        "night": "1. BandpassFilter: the whole night",
        "epochs": "2. Epocher: epochs",
        "power": "3. WelchBandPower: a table",
        "subbands": "4. DWTSubbands: sub-bands",
        "entropy": "5. EntropyFeatures: appended",
    }
    for key, title in titles.items():
        axes[key].set_title(title, loc="left", fontsize=10, fontweight="bold")
    for source, start, target, end in [
        ("night", (0.375, -0.05), "epochs", (0.91, 1.02)),
        ("epochs", (0.97, -0.15), "power", (0.97, 1.02)),
        ("epochs", (1.02, 0.62), "subbands", (-0.2, 0.62)),
        ("subbands", (0.97, -0.15), "entropy", (0.97, 1.02)),
        ("power", (1.02, 0.5), "entropy", (-0.02, 0.5)),
    ]:
        arrow = ConnectionPatch(start, end, axes[source].transAxes, axes[target].transAxes)
        arrow.set(arrowstyle="-|>", color="0.3", mutation_scale=14, in_layout=False)
        fig.add_artist(arrow)


if __name__ == "__main__":
    draw()
