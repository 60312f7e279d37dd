import numpy as np
import pytest
from sklearn import metrics as sk
from sklearn.datasets import make_classification
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.svm import LinearSVC

from sleepapnea.evaluation import compute_metrics, make_scorers


def from_matrix(tn, fp, fn, tp):
    counts = [tn, fp, fn, tp]
    return compute_metrics(np.repeat([0, 0, 1, 1], counts), np.repeat([0, 1, 0, 1], counts))


def test_siu_and_miri_matrix():
    scores = from_matrix(1682, 94, 216, 88)
    assert scores[["accuracy", "mcc", "balanced_accuracy"]].round(3).tolist() == [
        0.851,
        0.296,
        0.618,
    ]
    assert scores[["kappa", "f1"]].round(4).tolist() == [0.2837, 0.3621]


def test_bonner_matrix():
    scores = from_matrix(903, 87, 102, 127)
    published = {"accuracy": 0.84, "precision": 0.59, "sensitivity": 0.55, "f1": 0.57}
    assert scores[list(published)].round(2).to_dict() == published


def test_band_and_deshmukh_matrix():
    assert from_matrix(tp=185, fn=15, fp=28, tn=172)["accuracy"] == pytest.approx(0.8925)


@pytest.mark.parametrize("n_classes", [2, 3, 6])
@pytest.mark.parametrize("seed", range(3))
def test_equal_to_scikit_learn_with_tied_scores(n_classes, seed):
    rng = np.random.default_rng(seed)
    y = rng.integers(n_classes, size=200)
    hot = np.eye(n_classes)[y]
    scores = np.round(rng.random(hot.shape) + 0.3 * hot, 1)
    predicted = scores.argmax(axis=1)
    predicted[predicted == 4] = 0  # A class that is never predicted.
    judged = [1] if n_classes == 2 else list(range(n_classes))
    rates = sk.precision_recall_fscore_support(
        y, predicted, labels=judged, average="macro", zero_division=0
    )
    expected = {
        "accuracy": sk.accuracy_score(y, predicted),
        "balanced_accuracy": sk.balanced_accuracy_score(y, predicted),
        "precision": rates[0],
        "sensitivity": rates[1],
        "f1": rates[2],
        "specificity": np.mean([sk.recall_score(y != k, predicted != k) for k in judged]),
        "mcc": sk.matthews_corrcoef(y, predicted),
        "kappa": sk.cohen_kappa_score(y, predicted),
        "auroc": np.mean([sk.roc_auc_score(y == k, scores[:, k]) for k in judged]),
        "auprc": np.mean([sk.average_precision_score(y == k, scores[:, k]) for k in judged]),
    }
    assert compute_metrics(y, predicted, scores).to_dict() == pytest.approx(expected)


def test_one_true_class_leaves_only_some_metrics():
    scores = compute_metrics([0, 0, 0, 0], [0, 0, 0, 1], [0.1, 0.2, 0.3, 0.9]).dropna()
    assert scores.to_dict() == {"accuracy": 0.75, "specificity": 0.75, "precision": 0, "f1": 0}
    assert compute_metrics([0, 0], [0, 0])["specificity"] == 1


def test_always_normal_has_no_skill():
    scores = compute_metrics([0, 0, 1], [0, 0, 0], [0, 0, 0])
    assert scores[["mcc", "kappa", "auroc"]].tolist() == [0, 0, 0.5]
    assert np.isnan(scores["precision"])


@pytest.mark.parametrize("names", [("normal", "apnea"), ("N", "A")])
def test_apnea_is_positive_although_it_sorts_first(names):
    y, predicted, scores = [0, 0, 0, 1, 1], [0, 0, 0, 0, 1], [0.1, 0.5, 0.2, 0.4, 0.9]
    named = compute_metrics(np.take(names, y), np.take(names, predicted), scores)
    assert named.tolist() == compute_metrics(y, predicted, scores).tolist()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((["a", "b"], ["a", "b"]), {}, "Give pos_label"),
        (([0, 1], [0, 1]), {"pos_label": 2}, "one of two classes"),
        (([0, 1], [0]), {}, "one label for each epoch"),
        (([0, 1], [0, 1], [0.1, np.nan]), {}, "NaN"),
        (([0, 1], [0, 1], np.ones((2, 3))), {}, "column for each class"),
        (([0, 1], [0, 5]), {"classes": [0, 1]}, "5 is not one of"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        compute_metrics(*arguments, **options)


@pytest.mark.parametrize("model", [LogisticRegression(), LinearSVC()])
@pytest.mark.parametrize("names", [(0, 1), ("normal", "apnea")])
def test_scorers_equal_scikit_learns(model, names):
    X, y = make_classification(150, weights=[0.7], flip_y=0.2, random_state=0)
    pairs = {"sensitivity": "recall", "auroc": "roc_auc", "auprc": "average_precision"}
    ours = cross_validate(model, X, np.take(names, y), scoring=make_scorers(), cv=3)
    theirs = cross_validate(model, X, y, scoring=pairs, cv=3)
    for name in pairs:
        assert ours[f"test_{name}"] == pytest.approx(theirs[f"test_{name}"])


def test_scorer_tunes_three_classes():
    X, y = make_classification(150, n_informative=4, n_classes=3, random_state=0)
    ours, theirs = (
        GridSearchCV(LogisticRegression(), {"C": [0.01, 1]}, scoring=scoring, cv=3).fit(X, y)
        for scoring in (make_scorers()["auroc"], "roc_auc_ovr")
    )
    assert ours.best_score_ == pytest.approx(theirs.best_score_)


def test_three_classes_have_no_positive_one():
    with pytest.raises(ValueError, match="one of two classes"):
        compute_metrics([0, 1, 2], [0, 1, 2], pos_label=1)
