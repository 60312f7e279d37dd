"""Checking loaded decision trees."""

from typing import Any

import numpy as np


def check_tree(part: Any) -> None:
    """Raise if a decision tree points outside itself: compiled code follows it unchecked."""
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.tree import BaseDecisionTree

    if isinstance(part, BaseDecisionTree) and hasattr(part, "tree_"):
        tree = part.tree_
        if not 0 < tree.node_count <= tree.capacity:
            raise ValueError("a decision tree has the wrong number of nodes")
        links = tree.children_left, tree.children_right, tree.feature
        _check_links(tree.children_left != -1, *links, part.n_features_in_)
    elif isinstance(part, HistGradientBoostingClassifier) and hasattr(part, "_predictors"):
        for nodes in (tree.nodes for trees in part._predictors for tree in trees):
            links = nodes["left"], nodes["right"], nodes["feature_idx"]
            _check_links(nodes["is_leaf"] == 0, *links, part.n_features_in_)


def _check_links(
    inner: np.ndarray, left: np.ndarray, right: np.ndarray, feature: np.ndarray, n_features: int
) -> None:
    place = np.arange(len(inner))
    sound = (np.minimum(left, right) > place) & (np.maximum(left, right) < len(inner))
    if not len(inner) or not (sound & (feature >= 0) & (feature < n_features))[inner].all():
        raise ValueError("a decision tree points outside itself")
