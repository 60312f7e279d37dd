"""``sleepapnea train``: fit one system on all scored nights, and save it."""

import argparse
import logging
import shlex
import shutil
from pathlib import Path

from sleepapnea.cli.printing import show
from sleepapnea.cli.study_flags import add_study_flags, check_study_flags, load_study, reporting

logger = logging.getLogger(__name__)


def add_parser(commands: argparse._SubParsersAction) -> None:
    """Declare the subcommand and its arguments."""
    parser = commands.add_parser(
        "train",
        help="fit a system on scored nights, and save it",
        description="Fit a baseline or a published system, or fine-tune a shipped detector, and "
        "write a file for sleepapnea score --model. The default system is --baseline logistic.",
        epilog="If training is stopped, the same command resumes from its checkpoints.",
    )
    parser.set_defaults(run=_train)
    add_study_flags(parser)
    add = parser.add_argument_group("output").add_argument
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("model.sleepapnea"),
        metavar="FILE",
        help="the file to write (default: %(default)s)",
    )
    add("--overwrite", action="store_true", help="replace that file if it exists")


def _train(args: argparse.Namespace) -> int:
    check_study_flags(args)
    if not (args.dataset or args.path):
        args.refuse("give --path or --dataset, to say which nights to train on")
    if not (args.paper or args.detector or args.baseline):
        args.baseline = "logistic"
    if args.output.is_dir():
        raise IsADirectoryError(f"--output {args.output} is a folder. Name a file in it.")
    if args.output.exists() and not args.overwrite:
        raise FileExistsError(f"{args.output} exists. Give another --output, or --overwrite.")
    checkpoints = args.output.with_name(f"{args.output.name}.checkpoints")
    with reporting(args, logging.DEBUG):
        study = load_study(args)
        from sleepapnea.deploy import save

        show("\n".join(["", *study.notes, ""]))
        name = list(study.estimators)[-1]
        logger.info("%s: %s", "Resuming" if checkpoints.is_dir() else "Training", name)
        checkpoints.mkdir(parents=True, exist_ok=True)
        try:
            save(study.fit(name, checkpoints), args.output)
        except KeyboardInterrupt:
            show("\nStopped. Run the same command to resume.")
            raise
        shutil.rmtree(checkpoints)
    command = shlex.join(["sleepapnea", "score", "--model", str(args.output), *study.score_flags])
    show(f"\nSaved {args.output}. Use it with: {command} FILE")
    return 0
