"""Every paper's system, adapted to heartbeats and to SpO2, cross-validated by person.

    python examples/benchmarks/real_people.py DATA [--signal heartbeat] [--systems CNN1 TCNN]

DATA holds the folders apnea-ecg and hugcdn2014-oxi. Apnea-ECG needs only its annotation files.
Each finished system is kept in --results, so the same command resumes a stopped run. The manual's
table and plot are written there, as real_people.csv and real_people.png. The exit status is 1 if,
on heartbeats, a main network's AUROC is under 0.88 or the best is under 0.92.
"""

import argparse
import sys
import time
from functools import partial
from importlib import import_module
from pathlib import Path

import joblib
import pandas as pd
from matplotlib.figure import Figure

import sleepapnea as sa
from sleepapnea._csv import write_csv
from sleepapnea._files import atomic_path
from sleepapnea.papers import bonner, heurdl, manoj, siu, sleepnet
from sleepapnea.papers.baselines import baselines

FOLDS = 3
TASKS = {"heartbeat": "Apnea-ECG beats", "spo2": "OXI SpO2"}


def baseline(kind, signal, random_state):
    [pipeline] = baselines(signal, [kind], random_state).values()
    return pipeline


GROUPS = {
    "Networks": {
        "HeurDL": heurdl,
        "CNN1": partial(manoj, "cnn1"),
        "RCNN1": partial(manoj, "rcnn1"),
        "CNN2": partial(manoj, "cnn2"),
        "RCNN2": partial(manoj, "rcnn2"),
        "ContextCNN": siu,
        "TCNN": bonner,
        "SleepNet": sleepnet,
    },
    "Classical systems": {
        "kNN": partial(manoj, "knn"),
        "Naive Bayes": partial(manoj, "naive_bayes"),
        "Random forest": partial(manoj, "random_forest"),
        "LDA": partial(bonner, "lda"),
        "SVM": partial(bonner, "svm"),
    },
    "Our baselines": {
        "Logistic regression": partial(baseline, "logistic"),
        "Gradient boosting": partial(baseline, "boosting"),
    },
    "SleepNet's baselines": {
        "LSTM": partial(sleepnet, "lstm"),
        "VGG16": partial(sleepnet, "vgg16"),
        "AlexNet": partial(sleepnet, "alexnet"),
        "AlexNet+LSTM": partial(sleepnet, "alexnet_lstm"),
        "AlexNet+GRU": partial(sleepnet, "alexnet_gru"),
        "CNN+LSTM": partial(sleepnet, "cnn_lstm"),
        "CNN+GRU": partial(sleepnet, "cnn_gru"),
    },
}
SYSTEMS = {name: (group, make) for group, makers in GROUPS.items() for name, make in makers.items()}
ON_BEATS = GROUPS["SleepNet's baselines"]  # These run on SpO2 only if --systems names them.


def load(data, signal):
    if signal == "heartbeat":
        nights = sa.datasets.load_apnea_ecg(data / "apnea-ecg", records="learning", channels=[])
    else:
        nights = sa.datasets.load_hugcdn_oxi(data / "hugcdn2014-oxi")
        # The files are slow to read, so each night is read once for all systems.
        nights = [in_memory(night) for night in nights if night.labels is not None]
    return sa.make_epochs(nights, duration=60)[:2]


def in_memory(night):
    spo2 = night.signals["spo2"]
    return night.replace(signals={"spo2": sa.Signal(spo2.data[:: round(spo2.sfreq)].copy(), 1)})


def run(pipeline, X, y, file):
    """Cross-validate, and keep the out-of-fold predictions with the CPU time that they took."""
    network = pipeline[-1] if isinstance(pipeline[-1], sa.KerasClassifier) else None
    if network:
        import_module("sleepapnea.networks.backend")  # Importing Keras is no part of training.
    start = time.process_time()
    result = sa.evaluation.evaluate(pipeline, X, y, cv=FOLDS)
    record = result, time.process_time() - start, network and network.epochs
    with atomic_path(file) as scratch:
        joblib.dump(record, scratch)


def describe(file):
    result, seconds, epochs = joblib.load(file)
    intervals = result.intervals()
    auroc, low, high = intervals.loc["auroc"]
    return {
        "auroc": auroc,
        "low": low,
        "high": high,
        "AUROC": f"{auroc:.3f} ({low:.2f}-{high:.2f})",
        "Accuracy (%)": "{:.1f} ({:.0f}-{:.0f})".format(*100 * intervals.loc["accuracy"]),
        "Training epochs": str(epochs or ""),
        "CPU time (s)": round(seconds),
    }


def plot(table, file):
    names = [name for name in SYSTEMS if name in set(table["System"])]
    figure = Figure((8, 1.4 + 0.24 * len(names)), layout="constrained")
    for ax, task in zip(
        figure.subplots(1, 2, sharex=True, sharey=True), TASKS.values(), strict=True
    ):
        for group in GROUPS:
            part = table[(table["Task"] == task) & (table["group"] == group)]
            errors = [part["auroc"] - part["low"], part["high"] - part["auroc"]]
            rows = [names.index(name) for name in part["System"]]
            ax.errorbar(part["auroc"], rows, xerr=errors, fmt="o", markersize=4, label=group)
        ax.set(title=task, xlabel="AUROC on new people, with 95% interval")
        ax.grid(axis="x", alpha=0.3)
    ax.set_yticks(range(len(names)), names)
    ax.invert_yaxis()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(file, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--results", type=Path, default=Path("real_people_results"))
    parser.add_argument("--signal", choices=TASKS, help="(default: both)")
    parser.add_argument("--systems", nargs="*", choices=SYSTEMS)
    parser.add_argument("--epochs", type=int, help="training epochs, in place of the recipes' own")
    parser.add_argument("--no-table", action="store_true", help="only train")
    options = parser.parse_args()
    options.results.mkdir(exist_ok=True)

    files = {(s, name): options.results / f"{s}-{name}.joblib" for s in TASKS for name in SYSTEMS}
    for signal in [options.signal] if options.signal else TASKS:
        names = options.systems or [
            n for n in SYSTEMS if signal == "heartbeat" or n not in ON_BEATS
        ]
        if todo := [name for name in names if not files[signal, name].exists()]:
            X, y = load(options.data, signal)
        for name in todo:
            pipeline = SYSTEMS[name][1](signal=signal, random_state=0)
            if options.epochs and isinstance(pipeline[-1], sa.KerasClassifier):
                pipeline[-1].set_params(epochs=options.epochs)
            run(pipeline, X, y, files[signal, name])
            result, seconds, _ = joblib.load(files[signal, name])
            scores = "AUROC {auroc:.3f}, accuracy {accuracy:.3f}".format(**result.summary)
            print(f"{signal}, {name}: {scores}, {seconds:.0f} s", flush=True)
    if options.no_table:
        return 0

    table = pd.DataFrame(
        {"Task": TASKS[signal], "group": SYSTEMS[name][0], "System": name} | describe(file)
        for (signal, name), file in files.items()
        if file.exists()
    )
    shown = table.drop(columns=["group", "auroc", "low", "high"])
    write_csv(options.results / "real_people.csv", shown)
    plot(table, options.results / "real_people.png")
    print(shown.to_string(index=False))
    areas = table["auroc"][(table["Task"] == TASKS["heartbeat"]) & (table["group"] == "Networks")]
    return int(areas.min() < 0.88 or areas.max() < 0.92)


if __name__ == "__main__":
    sys.exit(main())
