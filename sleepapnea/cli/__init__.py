"""The ``sleepapnea`` command: arguments and printing only.

Each subcommand is a module with an ``add_parser`` function. It imports what it needs when it runs,
so that the others start fast.
"""

import argparse
import atexit
import gc
import sys
from collections.abc import Sequence

from sleepapnea import __version__
from sleepapnea.cli import evaluate, score, train
from sleepapnea.cli.printing import in_flags, show


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="sleepapnea",
        description="Sleep apnea detection. A research tool, not a medical device.",
    )
    parser.add_argument("--version", action="version", version=f"sleepapnea {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for subcommand in (evaluate, train, score):
        subcommand.add_parser(commands)
    args = parser.parse_args(argv)
    if argv is None and args.command == "score":
        # The process is ours. A sixth of it would go on searching imported modules for garbage.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    try:
        return args.run(args)
    except (OSError, ValueError) as error:
        show(f"sleepapnea {args.command}: {in_flags(str(error), args)}", sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
