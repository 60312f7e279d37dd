"""The table that ``sleepapnea evaluate`` prints, and the files that it writes."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sleepapnea._csv import write_csv
from sleepapnea._files import atomic_path
from sleepapnea.evaluation import (
    Comparison,
    compute_metrics,
    plot_comparison,
    plot_confusion_matrix,
    plot_precision_recall,
    plot_roc,
)
from sleepapnea.evaluation.metrics import MAIN_METRICS

_FILES = (
    "predictions.csv",
    "metrics.csv",
    "per_person.csv",
    "notes.txt",
    "roc.png",
    "precision_recall.png",
    "auroc.png",
    "confusion.png",
)


def score_table(results: Comparison, claim: Mapping[str, float]) -> pd.DataFrame:
    """Return the summary of each system, of always answering "normal", and the paper's claim."""
    rows = {name: result.summary for name, result in results.items()}
    result = next(iter(results.values()))
    truth = result.predictions["y_true"]
    constant = np.zeros((len(truth), len(result.classes)))
    rows["Always normal"] = compute_metrics(truth, 0 * truth, constant, classes=result.classes)
    if result.classes.tolist() == [0, 1, 2]:
        rows["As two classes: any event or none"] = result.to_binary([1, 2]).summary
    if claim:
        rows["The paper's claim, by its own split"] = pd.Series(claim)
    return pd.DataFrame(rows).T[list(MAIN_METRICS)]


def prepare_folder(folder: Path, overwrite: bool) -> None:
    """Create the output folder before the long work, and refuse to replace earlier results."""
    folder.mkdir(parents=True, exist_ok=True)
    if not overwrite and (taken := [name for name in _FILES if (folder / name).exists()]):
        raise FileExistsError(f"{folder / taken[0]} exists. Give another --output, or --overwrite.")


def write_results(folder: Path, results: Comparison, notes: list[str]) -> None:
    """Write each system's out-of-fold predictions, its metrics with intervals, and plots."""
    tables: dict[str, Callable[[Any], pd.DataFrame]] = {
        "predictions": lambda result: result.predictions,
        "metrics": lambda result: result.intervals().rename_axis("metric").reset_index(),
        "per_person": lambda result: result.per_person.reset_index(),
    }
    for stem, table_of in tables.items():
        table = pd.concat({name: table_of(r) for name, r in results.items()}, names=["system"])
        write_csv(folder / f"{stem}.csv", table.reset_index("system"))
    with atomic_path(folder / "notes.txt") as scratch:
        scratch.write_text("\n".join(notes) + "\n", encoding="utf-8")
    _write_plots(folder, results)


def _write_plots(folder: Path, results: Comparison) -> None:
    from matplotlib.figure import Figure

    sizes = {
        "roc": (7, 6),
        "precision_recall": (7, 6),
        "auroc": (7, 1.5 + len(results) / 2),
        "confusion": (4.5 * len(results), 4),
    }
    figures = {stem: Figure(size, layout="constrained") for stem, size in sizes.items()}
    plot_roc(results, ax=figures["roc"].subplots())
    plot_precision_recall(results, ax=figures["precision_recall"].subplots())
    plot_comparison(results, "auroc", ax=figures["auroc"].subplots())
    for i, (name, result) in enumerate(results.items(), 1):
        ax = figures["confusion"].add_subplot(1, len(results), i)
        plot_confusion_matrix(result, ax=ax).set_title(name)
    for stem, figure in figures.items():
        with atomic_path(folder / f"{stem}.png") as scratch:
            figure.savefig(scratch, dpi=120)
