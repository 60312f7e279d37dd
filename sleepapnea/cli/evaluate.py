"""``sleepapnea evaluate``: subject-wise cross-validation."""

import argparse
import sys
import warnings
from pathlib import Path

from sleepapnea.cli.printing import show

_DATASETS = ("apnea-ecg", "ucddb", "slpdb", "cinc2018", "sleep-edf", "hugcdn-oxi")
_PAPERS = ("manoj", "siu", "sleepnet", "sleepnet-multimodal", "bonner", "heurdl")


def add_parser(commands: argparse._SubParsersAction) -> None:
    """Declare the subcommand and its arguments."""
    parser = commands.add_parser(
        "evaluate",
        help="cross-validate pipelines by person",
        description="Cross-validate a classical and a Keras pipeline, or a published system, by "
        "person. Without --dataset or --path, the data are simulated.",
    )
    parser.set_defaults(run=_evaluate, refuse=parser.error)
    add = parser.add_argument
    add("--dataset", choices=_DATASETS, help="a public database; downloaded if there is no --path")
    add("--path", type=Path, metavar="DIR", help="the database's folder")
    add("--records", nargs="+", metavar="NAME", help="use only these of its records")
    add("--signal", choices=["heartbeat", "eeg"], help="what the two pipelines look at")
    add("--folds", type=int, default=5, metavar="N", help="folds by person (default: 5)")
    add("--seed", type=int, default=0, metavar="N", help="seeds all that is random (default: 0)")
    add("--jobs", type=int, metavar="N", help="nights and folds to work on at once")
    add("--cache", type=Path, metavar="DIR", help="keep features here, so that a run can resume")
    add = parser.add_argument_group("published systems").add_argument
    add("--paper", choices=_PAPERS, help="run this paper's pipeline, and show its claim")
    add("--system", metavar="NAME", help="which of the paper's systems (default: its main one)")
    add("--split", choices=["person", "paper"], default="person", help="(default: person)")
    add("--small", action="store_true", help="shrink the network, as on simulated data")


def _evaluate(args: argparse.Namespace) -> int:
    if not args.paper and (args.system or args.small or args.split == "paper"):
        args.refuse("--system, --split paper and --small need --paper")
    if args.paper and args.signal:
        args.refuse("--signal does not go with --paper, which has its own channels")
    if args.path and not (args.dataset or args.paper):
        args.refuse("--path needs --dataset, to say which database is in the folder")
    if args.records and not (args.dataset or args.path):
        args.refuse("--records needs --dataset")
    if args.folds < 2:
        args.refuse("--folds must be 2 or more")
    from sleepapnea.papers.studies import baseline_study, paper_study

    options = {"records": args.records, "folds": args.folds, "random_state": args.seed}
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: show(f"Warning: {message}", sys.stderr)
        if args.paper:
            options |= {"system": args.system, "small": args.small}
            own = args.split == "paper"
            study = paper_study(args.paper, args.dataset, args.path, own_split=own, **options)
        else:
            study = baseline_study(args.dataset, args.path, signal=args.signal, **options)
        show("\n".join(study.notes) + "\n")
        table = study.run(args.jobs, args.cache)
    table.columns = [name.upper() if len(name) <= 5 else name for name in table.columns]
    show(table.to_string(float_format="{:.3f}".format, na_rep="-"))
    return 0
