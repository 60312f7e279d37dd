"""Comparing two lists of events, one to one."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sleepapnea._params import check_choice, check_number
from sleepapnea.data.annotations import APNEA_KINDS, EVENT_KINDS, event_table
from sleepapnea.data.channels import as_list
from sleepapnea.data.intervals import TOLERANCE, spans


def event_scores(
    true: Any,
    predicted: Any,
    *,
    kinds: str | Iterable[str] = APNEA_KINDS,
    min_iou: float = 0,
    same_kind: bool = False,
) -> dict[str, float]:
    """Return the precision, recall and F1 of predicted events, matched one to one.

    Two events can pair up if they overlap. Each is in one pair at most, and the number of pairs is
    the largest possible. So one long prediction finds only one of the events that it covers, and a
    second prediction of the same event is a false one.

    Parameters
    ----------
    true, predicted : DataFrame or list of tuples
        Events of one night, with ``onset`` and ``duration`` in seconds, and ``kind``.
    kinds : str or list of str, optional
        The kinds to compare. By default, apneas and hypopneas.
    min_iou : float, default=0
        The least overlap of a pair, as a share of the time that the two cover together.
    same_kind : bool, default=False
        Pair only events of one kind.

    Returns
    -------
    dict
        ``precision``, ``recall`` and ``f1``, each NaN where it would be 0 / 0; and the counts
        ``n_true``, ``n_predicted`` and ``n_matched``, which can be summed over nights.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> true = [(10, 15, "apnea"), (40, 15, "hypopnea")]
    >>> scores = sa.scoring.event_scores(true, [(12, 40, "apnea")])
    >>> scores["precision"], scores["recall"]
    (1.0, 0.5)
    """
    if true is None or predicted is None:
        raise ValueError("Events of None mean that nobody scored the night. Pass [] for no events.")
    check_number("min_iou", min_iou, 0, 1)
    kinds = [check_choice("Each of kinds", kind, EVENT_KINDS) for kind in as_list(kinds)]
    true, predicted = event_table(true, "true events"), event_table(predicted, "predicted events")
    true, predicted = (table[table["kind"].isin(kinds)] for table in (true, predicted))

    iou = _intersection_over_union(spans(true), spans(predicted))
    allowed = (iou > TOLERANCE) & (iou >= min_iou - TOLERANCE)
    if same_kind:
        allowed &= true["kind"].to_numpy(str)[:, None] == predicted["kind"].to_numpy(str)
    matched = _count_pairs(allowed)
    return {
        "precision": _ratio(matched, len(predicted)),
        "recall": _ratio(matched, len(true)),
        "f1": _ratio(2 * matched, len(true) + len(predicted)),
        "n_true": len(true),
        "n_predicted": len(predicted),
        "n_matched": matched,
    }


def _intersection_over_union(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return a matrix of shape (len(a), len(b)). An event without duration lasts 10 ms."""
    a_stop, b_stop = (np.maximum(x[:, 1], x[:, 0] + 0.01) for x in (a, b))
    both = np.minimum.outer(a_stop, b_stop) - np.maximum.outer(a[:, 0], b[:, 0])
    return both / (np.maximum.outer(a_stop, b_stop) - np.minimum.outer(a[:, 0], b[:, 0]))


def _count_pairs(allowed: np.ndarray) -> int:
    if not allowed.any():
        return 0
    from scipy.sparse import csgraph, csr_array

    return int((csgraph.maximum_bipartite_matching(csr_array(allowed)) >= 0).sum())


def _ratio(part: int, whole: int) -> float:
    return part / whole if whole else np.nan
