"""Time ``sleepapnea evaluate`` with no argument, as a whole process.

    python examples/benchmarks/first_run.py [PEER]

PEER is another checkout of the library, such as the last release, to time in the same run.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path


def seconds(checkout):
    """Return the time until the command first prints, and until it ends."""
    command, start = [sys.executable, "-u", "-m", "sleepapnea", "evaluate"], time.perf_counter()
    with subprocess.Popen(
        command, cwd=checkout, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as process:
        process.stdout.read(1)
        first = time.perf_counter() - start
        process.stdout.read()
    if process.returncode:
        sys.exit(f"The command failed in {checkout}, so its time means nothing.")
    return first, time.perf_counter() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("peer", type=Path, nargs="?")
    peer = parser.parse_args().peer
    first, ours = seconds(Path(__file__).parents[2])
    print(f"{ours:.1f} s, with the first output after {first:.1f} s")
    if peer:
        theirs = seconds(peer)[1]
        print(f"The peer takes {theirs:.1f} s, which is {theirs / ours:.1f} times as long")
