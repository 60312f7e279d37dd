"""Plots of evaluations and of training."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.metrics import precision_recall_curve, roc_curve

from sleepapnea._params import check_choice
from sleepapnea._pipelines import final_step
from sleepapnea.evaluation.metrics import METRICS
from sleepapnea.evaluation.result import Evaluation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Results = Evaluation | Mapping[str, Evaluation]


def plot_roc(result: Results, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the ROC curve of the out-of-fold scores, aligned as for `Evaluation.summary`.

    Parameters
    ----------
    result : Evaluation or Comparison
        With more than two classes, each has a curve against the rest.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        The axes.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> from sklearn.naive_bayes import GaussianNB
    >>> X, y, people = [[0], [9], [1], [8]] * 2, [0, 1] * 4, [0] * 4 + [1] * 4
    >>> result = sa.evaluation.evaluate(GaussianNB(), X, y, people, cv=2)
    >>> sa.evaluation.plot_roc(result).get_ylabel()
    'Sensitivity'
    """
    curves, ax = list(_curves(result, "auroc")), axes(ax, (4.8, 4.8))
    for label, truth, scores in curves:
        ax.plot(*roc_curve(truth, scores)[:2], label=label)
    ax.plot([0, 1], [0, 1], ":", color="grey")
    return _unit_square(ax, "1 - specificity", "Sensitivity", "lower right")


def plot_precision_recall(result: Results, *, ax: "Axes | None" = None) -> "Axes":
    """Draw precision against recall for the aligned out-of-fold scores. Chance is dotted.

    Parameters
    ----------
    result, ax
        As in `plot_roc`.

    Returns
    -------
    Axes
        The axes.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> from sklearn.naive_bayes import GaussianNB
    >>> X, y, people = [[0], [9], [1], [8]] * 2, [0, 1] * 4, [0] * 4 + [1] * 4
    >>> result = sa.evaluation.evaluate(GaussianNB(), X, y, people, cv=2)
    >>> sa.evaluation.plot_precision_recall(result).get_ylabel()
    'Precision'
    """
    curves, ax = list(_curves(result, "auprc")), axes(ax, (4.8, 4.8))
    for label, truth, scores in curves:
        precision, recall, _ = precision_recall_curve(truth, scores)
        ax.plot(recall, precision, drawstyle="steps-post", label=label)
    for chance in {truth.mean() for _, truth, _ in curves}:
        ax.axhline(chance, linestyle=":", color="grey")
    return _unit_square(ax, "Recall (sensitivity)", "Precision", "lower left")


def plot_confusion_matrix(
    result: Evaluation, *, names: Sequence[str] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the confusion matrix, with counts, shaded by each cell's share of its true class.

    Parameters
    ----------
    result : Evaluation
        What to draw.
    names : sequence of str, optional
        A name for each class, such as those in `~sleepapnea.data.CLASS_NAMES`.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        The axes.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> from sklearn.naive_bayes import GaussianNB
    >>> X, y, people = [[0], [9], [1], [8]] * 2, [0, 1] * 4, [0] * 4 + [1] * 4
    >>> result = sa.evaluation.evaluate(GaussianNB(), X, y, people, cv=2)
    >>> sa.evaluation.plot_confusion_matrix(result, names=["normal", "apnea"]).get_ylabel()
    'True'
    """
    counts = result.confusion_matrix.to_numpy()
    names = [str(label) for label in result.classes] if names is None else names
    if len(names) != len(counts):
        raise ValueError(f"Give a name for each of {result.classes.tolist()}, got {list(names)}.")
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    ax = axes(ax, (4.8, 4.8))
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), share in np.ndenumerate(shares):
        text, colour = f"{counts[row, column]:,}\n{share:.0%}", "white" if share > 0.6 else "black"
        ax.text(column, row, text, color=colour, ha="center", va="center")
    ax.set_xticks(range(len(names)), names, rotation=30 if len(names) > 3 else 0)
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel="Predicted", ylabel="True")
    return ax


def plot_comparison(
    results: Mapping[str, Evaluation], metric: str = "accuracy", *, ax: "Axes | None" = None
) -> "Axes":
    """Draw one metric of each result's summary, with its 95% interval over people.

    Parameters
    ----------
    results : Comparison
        Models, channels or the splits of a leakage audit.
    metric : str, default="accuracy"
        One of those of `compute_metrics`.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        The axes.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> from sklearn.naive_bayes import GaussianNB
    >>> X, y, people = [[0], [9], [1], [8]] * 2, [0, 1] * 4, [0] * 4 + [1] * 4
    >>> results = sa.evaluation.compare({"bayes": GaussianNB()}, X, y, people, cv=2)
    >>> sa.evaluation.plot_comparison(results, "mcc").get_xlabel()
    'MCC, with 95% interval over people'
    """
    check_choice("metric", metric, METRICS)
    rows = [result.intervals().loc[metric] for result in results.values()]
    ax = axes(ax, (6.4, 1.2 + 0.55 * len(rows)))
    for place, (estimate, low, high) in enumerate(rows):
        ax.plot([low, high], [place, place], color="C0", linewidth=2)
        ax.plot(estimate, place, "o", color="C0")
        offset: dict[str, Any] = {"xytext": (0, 7), "textcoords": "offset points", "ha": "center"}
        ax.annotate(f"{estimate:.3f}", (estimate, place), **offset)
    ax.set_yticks(range(len(rows)), list(results))
    ax.set(ylim=(len(rows) - 0.5, -0.7), xlabel=f"{_title(metric)}, with 95% interval over people")
    ax.margins(x=0.1)
    return ax


def plot_history(network: Any, metric: str = "loss", *, ax: "Axes | None" = None) -> "Axes":
    """Draw a network's training curves, and mark the training epoch whose weights it kept.

    Parameters
    ----------
    network : KerasClassifier, Pipeline or search
        Fitted.
    metric : {"loss", "accuracy", "auc"}, default="loss"
        AUROC is known for the held-out people only.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        The axes.

    Examples
    --------
    >>> import numpy as np
    >>> import sleepapnea as sa
    >>> network = sa.DenseClassifier(epochs=2).fit(np.eye(40), np.arange(40) % 2)
    >>> sa.evaluation.plot_history(network).get_ylabel()
    'Loss'
    """
    network = final_step(network)
    if not hasattr(network, "history_"):
        raise ValueError(f"{type(network).__name__} has no history_. Give a fitted network.")
    history = network.history_
    check_choice("metric", metric, dict.fromkeys(key.removeprefix("val_") for key in history))
    ax = axes(ax, (6.4, 4))
    for key, label in ((metric, "training"), (f"val_{metric}", "held out")):
        if key in history:
            ax.plot(np.arange(len(history[key])) + 1, history[key], ".-", label=label)
    if "val_loss" in history:
        ax.axvline(network.best_epoch_ + 1, linestyle=":", color="grey", label="weights kept")
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Training epoch", ylabel=_title(metric))
    ax.legend()
    return ax


def axes(ax: "Axes | None", size: tuple[float, float]) -> "Axes":
    """Return `ax`, or the axes of a new figure of `size` inches."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def _curves(results: Results, area: str) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield the legend, the truth and the scores of each curve."""
    for name, result in ({"": results} if isinstance(results, Evaluation) else results).items():
        if result.response is None:
            raise ValueError("A curve needs an estimator with predict_proba or decision_function.")
        binary, table = result.pos_label is not None, result.aligned
        for label, value in result.per_class[area].dropna().items():
            if not binary or label == result.pos_label:
                parts = [name, "" if binary else f"class {label}", f"{area.upper()} {value:.3f}"]
                truth = (table["y_true"] == label).to_numpy()
                yield ", ".join(filter(None, parts)), truth, table[f"score_{label}"].to_numpy()


def _unit_square(ax: "Axes", xlabel: str, ylabel: str, corner: str) -> "Axes":
    ax.set(xlabel=xlabel, ylabel=ylabel, xlim=(-0.01, 1.01), ylim=(-0.01, 1.01), aspect="equal")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc=corner, fontsize="small")
    return ax


def _title(metric: str) -> str:
    short = metric in ("mcc", "auc", "auroc", "auprc")
    return metric.upper() if short else metric.replace("_", " ").capitalize()
