"""``sleepapnea score``: the AHI and a report for each night."""

import argparse
import sys
import warnings
from pathlib import Path

from sleepapnea.cli.printing import in_flags, show
from sleepapnea.cli.reading_flags import add_reading_flags, reading_options

_SCORING = ("min_hours", "hypopnea_rule", "labels", "clock_time")
_ROLES = ("ecg", "spo2", "airflow", "nasal_pressure", "thermal", "thorax", "abdomen", "effort")


def add_parser(commands: argparse._SubParsersAction) -> None:
    """Declare the subcommand and its arguments."""
    parser = commands.add_parser(
        "score",
        help="score recordings and write a report for each",
        description="Estimate the apnea-hypopnea index of each recording, print a summary, and "
        "write JSON, CSV and an HTML report. This is not a diagnosis.",
        epilog="Exit status: 0 if every file was scored, 1 if any was not, 2 for wrong arguments. "
        "A night with too little usable signal counts as scored: its report says why it has no "
        "AHI.",
    )
    parser.set_defaults(run=_score)
    parser.add_argument(
        "files",
        nargs="+",
        type=Path,
        metavar="PATH",
        help="a recording, a folder of recordings, or a pattern such as 'nights/*.edf'",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("sleepapnea-scores"),
        metavar="DIR",
        help="folder for the results (default: %(default)s)",
    )
    parser.add_argument(
        "--overwrite",
        action="store_true",
        help="score every night again and replace the earlier results; by default, unchanged "
        "nights are skipped and new results are numbered",
    )
    parser.add_argument(
        "-j",
        "--jobs",
        type=_jobs,
        default=1,
        metavar="N",
        help="nights to score at once, or -1 for one on each core (default: %(default)s)",
    )
    parser.add_argument(
        "--separator",
        choices=[",", ";"],
        default=",",
        metavar="MARK",
        help="of the CSV files: , (default) or ; with decimal commas, as Excel expects in much of "
        "Europe",
    )
    parser.add_argument(
        "--clock-time", action="store_true", help="show the time of day, but never the date"
    )
    parser.add_argument(
        "--model",
        help="take the AHI from oximetry, heartbeat, combined, airflow, or a saved pipeline's file",
    )
    parser.add_argument(
        "--labels",
        choices=["aasm", "apnea-ecg", "hugcdn-oxi"],
        default="aasm",
        help="whose scoring the shipped detectors predict (default: %(default)s)",
    )
    parser.add_argument(
        "--pattern", metavar="GLOB", help="which files of a folder are recordings: '*_oxi.csv'"
    )
    pairing = parser.add_mutually_exclusive_group()
    pairing.add_argument(
        "--annotations",
        type=Path,
        action="append",
        metavar="FILE",
        help="scored events or sleep stages of a single recording, or a pattern such as "
        "'{name}_1.xlsx'; may be repeated (default: files whose names begin with the night's)",
    )
    pairing.add_argument(
        "--no-annotations",
        action="store_const",
        const=[],
        dest="annotations",
        help="read no annotation file",
    )
    parser.add_argument(
        "--ignore-stages",
        action="store_true",
        help="count over recording time, even where sleep stages are known",
    )
    parser.add_argument(
        "--min-hours",
        type=float,
        metavar="H",
        help="least usable time for an AHI (default: half the night, from 0.5 to 2 h)",
    )
    parser.add_argument(
        "--hypopnea-rule",
        choices=["recommended", "acceptable"],
        default="recommended",
        help="for events in airflow: a 3%% desaturation or an arousal (default), or 4%%",
    )
    reading = add_reading_flags(parser)
    reading.add_argument("--start", metavar="TIME", help="clock time at which the recording starts")
    channels = parser.add_argument_group("channels", "By default each is found by its name.")
    for role in _ROLES:
        flag, words = role.replace("_", "-"), role.replace("_", " ")
        channels.add_argument(f"--{flag}", metavar="NAME", help=f"the {words} channel")


def _jobs(text: str) -> int:
    if not (text == "-1" or (text.isdecimal() and int(text) > 0)):
        raise argparse.ArgumentTypeError(f"give a whole number from 1, or -1, not {text!r}")
    return int(text)


def _score(args: argparse.Namespace) -> int:
    from sleepapnea.scoring.batch import score_files
    from sleepapnea.scoring.batch_inputs import Settings, find_inputs

    def complain(text: str) -> None:
        show(in_flags(text, args), sys.stderr)

    settings = Settings(
        args.model,
        reading=reading_options(args, "start"),
        scoring={
            **{key: getattr(args, key) for key in _SCORING},
            "channels": {role: getattr(args, role) for role in _ROLES if getattr(args, role)},
            "use_stages": not args.ignore_stages,
        },
        separator=args.separator,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        nights = find_inputs(args.files, args.pattern, args.annotations)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        complain(f"Warning: {message}")

    failed = skipped = 0
    for done in score_files(
        nights, args.output, settings, overwrite=args.overwrite, jobs=args.jobs
    ):
        for message in done.warnings:
            complain(f"Warning: {message}")
        if done.error:
            failed += 1
            complain(f"Could not score {done.night.path}: {done.error}\n")
        elif done.text is None:
            skipped += 1
            show(f"Skipped {done.night.path}, which is already scored: {done.report}")
        else:
            files = "".join(f"  Annotations: {path}\n" for path in done.night.annotations)
            show(f"{in_flags(done.text, args)}\n{files}  Report: {done.report}\n")
    earlier = f", {skipped} of them in an earlier run" if skipped else ""
    total = len(nights)
    show(f"Scored {total - failed} of {total}{earlier}. The results are in {args.output}.")
    return 1 if failed else 0
