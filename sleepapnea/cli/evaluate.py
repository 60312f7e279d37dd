"""``sleepapnea evaluate``: subject-wise cross-validation of baselines, detectors and papers."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sleepapnea.cli.printing import show
from sleepapnea.cli.study_flags import add_study_flags, check_study_flags, load_study, reporting

if TYPE_CHECKING:
    from sleepapnea.papers.studies import Study


def add_parser(commands: argparse._SubParsersAction) -> None:
    """Declare the subcommand and its arguments."""
    parser = commands.add_parser(
        "evaluate",
        help="cross-validate systems by person",
        description="Run subject-wise cross-validation of the baselines, a published system "
        "or a shipped detector. Without --dataset or --path, the data are simulated.",
    )
    parser.set_defaults(run=_evaluate)
    add_study_flags(parser)
    add = parser.add_argument_group("cross-validation").add_argument
    add("--folds", type=int, default=5, metavar="N", help="folds by person (default: 5)")
    add("--split", choices=["person", "paper"], default="person", help="(default: person)")
    add("--jobs", type=int, metavar="N", help="nights and folds to work on at once")
    add("--cache", type=Path, metavar="DIR", help="keep features and networks here, to resume from")
    add("-o", "--output", type=Path, metavar="DIR", help="write predictions, metrics and plots")
    add("--overwrite", action="store_true", help="replace the results of an earlier run")


def _evaluate(args: argparse.Namespace) -> int:
    check_study_flags(args)
    if args.split == "paper" and not args.paper:
        args.refuse("--split paper needs --paper")
    if args.folds < 2:
        args.refuse("--folds must be 2 or more")
    if args.jobs == 0:
        args.refuse("--jobs must be 1 or more, or -1 for one on each core")
    with reporting(args):
        study = load_study(args, own_split=args.split == "paper")
        from sleepapnea.evaluation.comparison import compare
        from sleepapnea.papers import results

        cv, split_notes = _split(study, args)
        if args.output:
            results.prepare_folder(args.output, args.overwrite)
        notes = [*study.notes, *split_notes]
        show("\n".join(["", *notes, ""]))
        if args.cache:
            study.set_training(checkpoint_dir=str(args.cache / "networks"))
        if not args.jobs:
            study.show_progress_bars()
        compared = compare(
            study.estimators, study.X, study.y, cv=cv, n_jobs=args.jobs, cache_dir=args.cache
        )
        table = results.score_table(compared, study.claim)
        table.columns = [name.upper() if len(name) <= 5 else name for name in table.columns]
        show("\n" + table.to_string(float_format="{:.3f}".format, na_rep="-"))
        if args.output:
            results.write_results(args.output, compared, notes)
            show(f"\nThe predictions, metrics and plots are in {args.output}.")
    return 0


def _split(study: "Study", args: argparse.Namespace) -> tuple[Any, list[str]]:
    """Return the folds, and a description of them."""
    from sleepapnea.papers.catalogue import PROTOCOLS

    protocol, notes = PROTOCOLS.get(args.paper), []
    if len(set(study.y)) > 2:
        notes.append("With three classes, a metric of one class is the mean over all three.")
    if (n_people := len(set(study.X.subjects))) < 2 and args.split == "person":
        raise ValueError(
            f"Subject-wise cross-validation needs two scored people or more, and there is only "
            f"{study.X.subjects[0]}. If the nights are of different people, say who is who with "
            "--subjects. To fit a model on one person, use sleepapnea train."
        )
    if protocol and args.split == "paper":
        folds = protocol.split(study.X, study.y, args.seed)
        return folds, [f"Split: the paper's: {protocol.split_rule}.", *notes]
    n_folds = min(args.folds, n_people)
    if protocol and study.claim:
        notes.insert(0, f"The paper's own split, on {protocol.database}: {protocol.split_rule}.")
    return n_folds, [f"Split: {n_folds} folds by person.", *notes]
