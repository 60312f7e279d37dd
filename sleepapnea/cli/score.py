"""``sleepapnea score``: the AHI and a report for each night."""

import argparse
import sys
from pathlib import Path

from sleepapnea.cli.printing import show

_READING = ("annotations", "sfreq", "start", "encoding", "decimal")
_ROLES = ("ecg", "spo2", "airflow", "thorax", "abdomen", "effort")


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
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="a recording")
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
        help="replace the results of an earlier run, instead of numbering the new ones",
    )
    parser.add_argument(
        "--model", help="take the AHI from oximetry, heartbeat, airflow, or a saved pipeline's file"
    )
    parser.add_argument(
        "--annotations",
        type=Path,
        action="append",
        metavar="FILE",
        help="scored events or sleep stages, for a single recording; may be repeated",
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
    add = parser.add_argument_group("reading", "For files that do not say.").add_argument
    add("--sfreq", type=float, metavar="HZ", help="sampling rate of a table without times")
    add("--start", metavar="TIME", help="clock time at which the recording starts")
    add("--encoding", metavar="NAME", help="code page of text that is not Unicode")
    add("--decimal", choices=[".", ","], metavar="MARK", help="decimal mark: . or ,")
    channels = parser.add_argument_group("channels", "By default each is found by its name.")
    for role in _ROLES:
        channels.add_argument(f"--{role}", metavar="NAME", help=f"the {role} channel")


def _score(args: argparse.Namespace) -> int:
    from sleepapnea.scoring.batch import score_files

    failures = 0
    for outcome in score_files(
        args.files,
        args.output,
        overwrite=args.overwrite,
        reading={key: getattr(args, key) for key in _READING},
        model=args.model,
        channels={role: getattr(args, role) for role in _ROLES if getattr(args, role)},
        use_stages=not args.ignore_stages,
        min_hours=args.min_hours,
        hypopnea_rule=args.hypopnea_rule,
    ):
        for warning in outcome.warnings:
            show(f"Warning: {warning}", sys.stderr)
        if outcome.score is None:
            failures += 1
            show(f"Could not score {outcome.path}: {outcome.error}\n", sys.stderr)
        else:
            show(f"{outcome.score.summary()}\n  Report: {outcome.report}\n")
    total = len(args.files)
    show(f"Scored {total - failures} of {total}. The results are in {args.output}.")
    return 1 if failures else 0
