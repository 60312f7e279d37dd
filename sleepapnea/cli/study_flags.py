"""The flags that ``sleepapnea evaluate`` and ``sleepapnea train`` share, and their progress log."""

import argparse
import logging
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from sleepapnea.cli.printing import in_flags, show
from sleepapnea.cli.reading_flags import READING, add_reading_flags, reading_options

if TYPE_CHECKING:
    from sleepapnea.papers.studies import Study

# These repeat the library's own lists, so that parsing the arguments needs no slow import.
DATASETS = ("apnea-ecg", "ucddb", "slpdb", "cinc2018", "sleep-edf", "hugcdn-oxi")
PAPERS = ("manoj", "siu", "sleepnet", "sleepnet-multimodal", "bonner", "heurdl")
BASELINES = ("logistic", "boosting", "network")
_COHORT = ("annotations", "pattern", "scored")
_OWN_FOLDER = ("channels", "subjects", "resample", *_COHORT, *READING)

logger = logging.getLogger(__name__)


def add_study_flags(parser: argparse.ArgumentParser) -> None:
    """Declare the flags that choose the nights, their labels and the system."""
    parser.set_defaults(refuse=parser.error)
    add = parser.add_argument_group("data").add_argument
    add("--dataset", choices=DATASETS, help="a public database; downloaded if there is no --path")
    add("--path", type=Path, metavar="DIR", help="a folder of your scored nights, or a database's")
    add("--records", nargs="+", metavar="NAME", help="use only these nights")
    add("--signal", choices=["heartbeat", "spo2", "eeg"], help="the signal to detect apnea in")
    add("--min-overlap", type=float, metavar="S", help="an epoch needs over S seconds of events")
    add("--drop-wake", action="store_true", help="leave out epochs that are staged as wake")

    add = parser.add_argument_group("your own folder").add_argument
    add("--channels", nargs="+", metavar="NAME", help="the channels to use (default: by kind)")
    add(
        "--subjects",
        metavar="WHO",
        help="who slept each night: a CSV file with the columns record and subject, or a regular "
        "expression that finds the person in a night's name (default: one person per night)",
    )
    add(
        "--annotations",
        action="append",
        metavar="PATTERN",
        help="each night's annotation files, such as '{name}_events.csv'; may be repeated",
    )
    add("--pattern", metavar="GLOB", help="which files are recordings, such as '*_oxi.csv'")
    add(
        "--scored",
        action="store_const",
        const=True,
        help="every night was scored for apnea, even if its annotations list none",
    )
    add("--resample", type=float, metavar="HZ", help="bring raw EEG or ECG to one sampling rate")
    add_reading_flags(parser)

    group = parser.add_argument_group("system")
    add = group.add_mutually_exclusive_group().add_argument
    add("--baseline", choices=BASELINES, help="one of the library's baselines")
    add("--paper", choices=PAPERS, help="a published system, or with --signal our adaptation")
    add("--detector", choices=["heartbeat", "oximetry"], help="fine-tune a shipped detector")
    add = group.add_argument
    add("--system", metavar="NAME", help="which of the paper's systems (default: its main one)")
    add("--small", action="store_true", help="shrink the paper's network, for a quick trial")
    add("--epochs", type=int, metavar="N", help="training epochs of a network")
    add("--seed", type=int, default=0, metavar="N", help="seeds all that is random (default: 0)")


def check_study_flags(args: argparse.Namespace) -> None:
    """Refuse flags that do not go together, before any slow import."""
    if not args.paper and (args.system or args.small):
        args.refuse("--system and --small need --paper")
    if args.records and not (args.dataset or args.path):
        args.refuse("--records needs --dataset or --path")
    if (own := _own_folder_flags(args)) and (args.dataset or not args.path):
        flag = own[0].replace("_", "-")
        args.refuse(f"--{flag} is for a folder of your own: give --path, without --dataset")
    reads = {"oximetry": "spo2"}.get(args.detector, args.detector)
    if args.detector and args.signal not in (None, reads):
        args.refuse(f"--detector {args.detector} reads {reads}: leave --signal out")
    for name in ("epochs", "resample", "sfreq"):
        if getattr(args, name) is not None and not getattr(args, name) > 0:
            args.refuse(f"--{name} must be above 0")
    if args.min_overlap is not None and not args.min_overlap >= 0:
        args.refuse("--min-overlap must be 0 or more")
    if not 0 <= args.seed < 2**32:
        args.refuse(f"--seed must be from 0 to {2**32 - 1}")


def load_study(args: argparse.Namespace, own_split: bool = False) -> "Study":
    """Load the nights and build the systems that the flags ask for."""
    logger.info("Loading the nights" if args.dataset or args.path else "Simulating the nights")
    from sleepapnea.papers.cohorts import Source, recognise_database
    from sleepapnea.papers.studies import Request, plan_study

    dataset = args.dataset
    if args.path and not dataset:
        if not args.path.is_dir():
            raise FileNotFoundError(f"--path {args.path} is not a folder.")
        dataset = recognise_database(args.path)
        if dataset and _own_folder_flags(args):
            warnings.warn(
                f"{args.path} looks like {dataset}. If it is, use --dataset {dataset}, which knows "
                "its labels and who is who.",
                stacklevel=2,
            )
            dataset = None
    source = Source(
        dataset=dataset,
        path=args.path,
        records=args.records,
        channels=args.channels,
        subjects=args.subjects,
        reading=reading_options(args, *_COHORT),
    )
    asked = {
        field.name: getattr(args, field.name) for field in fields(Request) if field.name in args
    }
    return plan_study(source, Request(**asked, own_split=own_split))


@contextmanager
def reporting(args: argparse.Namespace, level: int = logging.INFO) -> Iterator[None]:
    """Print the library's progress messages as plain lines, and its warnings in terms of flags."""
    library, handler = logging.getLogger("sleepapnea"), _ProgressLines()
    level_before = library.level
    library.addHandler(handler)
    library.setLevel(level)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: show(
                f"Warning: {in_flags(str(message), args)}", sys.stderr
            )
            yield
    finally:
        library.removeHandler(handler)
        library.setLevel(level_before)


class _ProgressLines(logging.Handler):
    """Print each message with the time since the start, so that it also reads well in a file."""

    def __init__(self) -> None:
        super().__init__()
        self.start = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        minutes, seconds = divmod(int(time.monotonic() - self.start), 60)
        with tqdm.external_write_mode():
            show(f"[{minutes}:{seconds:02}] {record.getMessage()}")


def _own_folder_flags(args: argparse.Namespace) -> list[str]:
    return [name for name in _OWN_FOLDER if getattr(args, name) is not None]
