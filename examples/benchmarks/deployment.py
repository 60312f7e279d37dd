"""Size, latency and accuracy of SleepNet on real people, once pruned, shared or exported.

    python examples/benchmarks/deployment.py DATA [--export-only]

DATA holds the folder apnea-ecg, which needs only its annotation files. SleepNet has the paper's
layer widths, and reads heartbeats as in ``papers.sleepnet(signal="heartbeat")``. It trains on two
thirds of the people, and is compared with itself on the others. The exit status is 1 if the 8-bit
export is under 3.5 times smaller, or keeps under 99% of the decisions.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

import sleepapnea as sa

PAPERS_WIDTHS = {"filters": (64, 128), "gru_units": (128, 128), "dense_units": (256, 128)}


def reports(pipe, X, y, X_test, path):
    yield "8-bit weights", sa.deploy.export_litert(pipe, path, X_test)
    tuning = {"epochs": 1, "X_test": X_test}
    yield "80% pruned", sa.deploy.prune(pipe, X, y, sparsity=0.8, **tuning)
    yield "half the units", sa.deploy.prune(pipe, X, y, structured=True, **tuning)
    yield "16 shared values", sa.deploy.share_weights(pipe, X_test)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--export-only", action="store_true", help="do not prune or share weights")
    options = parser.parse_args()

    nights = sa.datasets.load_apnea_ecg(options.data / "apnea-ecg", records="learning", channels=[])
    X, y, people = sa.make_epochs(nights, duration=60)
    train, test = sa.evaluation.split_people(people, (2 / 3, 1 / 3), random_state=0)
    pipe = sa.papers.sleepnet(signal="heartbeat", random_state=0)
    pipe[-1].set_params(**PAPERS_WIDTHS, epochs=2, learning_rate=0.002)
    pipe.fit(X[train], y[train])
    print(
        f"{pipe[-1].model_.count_params():,} parameters; {len(test):,} test minutes of "
        f"{len(set(people[test]))} people, {y[test].mean():.0%} with apnea"
    )
    print(
        f"{'method':17}{'kB':>15}{'ratio':>7}{'unchanged':>10}{'ms an epoch':>17}{'accuracy':>15}"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.tflite")
        for method, report in reports(pipe, X[train], y[train], X[test], path):
            size = "{:.0f} > {:.0f}".format(*np.divide(report.size, 1000))
            latency = "{:.2f} > {:.2f}".format(*np.multiply(report.latency, 1000))
            accuracy = "{:.3f} > {:.3f}".format(*np.equal(report.predictions, y[test]).mean(1))
            print(
                f"{method:17}{size:>15}{report.ratio:7.2f}{report.agreement:10.2%}"
                f"{latency:>17}{accuracy:>15}",
                flush=True,
            )
            if method == "8-bit weights":
                missed = report.ratio < 3.5 or report.agreement < 0.99
            if options.export_only:
                break
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
