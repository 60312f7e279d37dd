"""Time ``sleepapnea score`` on a folder of nights, with one job and with two, and watch its memory.

    python examples/benchmarks/many_nights.py [--nights 100] [--channels SpO2]

The nights are simulated: the time depends on the number of samples and events, not on their truth.
Memory is the peak of the command's largest process.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import edfio
import psutil

import sleepapnea as sa

HOURS, SFREQ, DISTINCT = 8, 100, 4


def write_nights(folder, count, channels):
    """Write a few different nights, and link the rest to them."""
    nights = sa.datasets.simulate_cohort(DISTINCT, HOURS * 3600, channels=channels, sfreq=SFREQ)
    paths = [folder / f"night{i:03}.edf" for i in range(count)]
    for i, path in enumerate(paths):
        if i < DISTINCT:
            signals = nights[i].signals.items()
            edfio.Edf([edfio.EdfSignal(s.data, s.sfreq, label=n) for n, s in signals]).write(path)
        else:
            path.hardlink_to(paths[i % DISTINCT])
    return paths


def run(*arguments):
    """Return the command's elapsed seconds, and its peak memory in MB."""
    start, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "sleepapnea", "score", *map(str, arguments)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, *(p.memory_info().rss for p in [process, *process.children()]))
        time.sleep(0.05)
    if process.returncode:
        sys.exit("A night was not scored, so the time means nothing.")
    return time.perf_counter() - start, peak / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nights", type=int, default=100)
    parser.add_argument("--channels", nargs="+", default=["ECG", "SpO2"])
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as scratch:
        folder, out = Path(scratch, "nights"), Path(scratch)
        folder.mkdir()
        few = write_nights(folder, args.nights, args.channels)[: max(DISTINCT, args.nights // 10)]
        run(few[0], "-o", out / "warm")
        cases = {
            f"{len(few)} nights, 1 job": run(*few, "-o", out / "few"),
            f"{args.nights} nights, 1 job": (one := run(folder, "-o", out / "one")),
            f"{args.nights} nights, 2 jobs": (two := run(folder, "-o", out / "two", "--jobs", 2)),
            "again, all skipped": run(folder, "-o", out / "two"),
        }
        if (out / "one/summary.csv").read_bytes() != (out / "two/summary.csv").read_bytes():
            sys.exit("One job and two gave different results.")

    print(f"{HOURS} h of {' and '.join(args.channels)}, {os.cpu_count()} cores.")
    for name, (seconds, memory) in cases.items():
        print(f"{name:22}{seconds:7.1f} s{memory:7.0f} MB")
    print(f"Two jobs are {one[0] / two[0]:.2f} times as fast as one. Target: 1.7.")


if __name__ == "__main__":
    main()
