"""The summary must recover known AUROCs where people differ widely in prevalence."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.stats import norm
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

import sleepapnea as sa
from sleepapnea.evaluation import ThresholdSearch, compare, compute_metrics, evaluate, plot_roc

pytestmark = pytest.mark.filterwarnings("ignore:Folds .* have a single class")
both_splits = pytest.mark.parametrize("cv", [5, LeaveOneGroupOut()], ids=["5", "one out"])

PREVALENCE = np.array([0, 0, 0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 1])
PEOPLE = np.repeat(np.arange(12), 400)
Y = (np.random.default_rng(0).random(len(PEOPLE)) < PREVALENCE[PEOPLE]).astype(int)
NOISE = np.random.default_rng(1).normal(size=(len(Y), 1))


def feature(auroc, y=Y):
    """Two unit normals whose means are d apart have an AUROC of Phi(d / sqrt 2)."""
    return NOISE + np.sqrt(2) * norm.ppf(auroc) * y[:, None]


@both_splits
@pytest.mark.parametrize(
    "model",
    [
        LogisticRegression(),
        LogisticRegression(class_weight="balanced"),
        LogisticRegression(C=1e-5),
        RidgeClassifier(),
        GaussianNB(),
    ],
    ids=repr,
)
@pytest.mark.parametrize("auroc", [0.5, 0.6])
def test_known_auroc(model, auroc, cv):
    result = evaluate(model, feature(auroc), Y, PEOPLE, cv=cv)
    assert result.summary["auroc"] == pytest.approx(auroc, abs=0.03)


@both_splits
@pytest.mark.parametrize(
    "model",
    [
        DummyClassifier(),
        DecisionTreeClassifier(max_depth=2),
        DecisionTreeClassifier(random_state=0),
        KNeighborsClassifier(25),
        ExtraTreesClassifier(4, min_samples_leaf=5, random_state=0),
    ],
    ids=repr,
)
def test_noise_is_chance_for_models_that_tie_or_memorise(model, cv):
    summary = evaluate(model, NOISE, Y, PEOPLE, cv=cv).summary
    assert summary["auroc"] == pytest.approx(0.5, abs=0.03)
    assert summary["mcc"] == pytest.approx(0, abs=0.07)


@both_splits
def test_a_strong_model_keeps_what_it_knows_of_whole_people(cv):
    X = feature(0.8) + 2 * PREVALENCE[PEOPLE, None]
    result = evaluate(LogisticRegression(), X, Y, PEOPLE, cv=cv)
    assert result.summary["auroc"] == pytest.approx(roc_auc_score(Y, X), abs=0.005)
    assert result.summary["auroc"] > result.per_person["auroc"].mean() + 0.1


@pytest.mark.parametrize("distance", [0, 3])
def test_decisions_are_scored_as_on_new_people(distance):
    def cohort(rng, n_people, n_epochs):
        people = np.repeat(np.arange(n_people), n_epochs)
        y = (rng.random(len(people)) < rng.beta(0.6, 0.6, n_people)[people]).astype(int)
        X = rng.normal(size=(len(y), 3)) + 0.7 * rng.normal(size=(n_people, 3))[people]
        return X + [distance, 0, 0] * y[:, None], y, people

    rng, gaps = np.random.default_rng(0), []
    X_new, y_new, _ = cohort(rng, 4000, 1)
    for _ in range(20):
        result = evaluate(GaussianNB(), *cohort(rng, 20, 40), keep_estimators=True)
        truth = [compute_metrics(y_new, model.predict(X_new)) for model in result.estimators]
        gaps.append(result.summary - sum(truth) / len(truth))
        same = result.summary == result.pooled
        assert same.drop(["auroc", "auprc"]).all() if distance else same["accuracy"]
    assert (sum(gaps) / len(gaps))[["balanced_accuracy", "mcc"]].abs().max() < 0.04


def test_one_model_in_every_fold_needs_no_alignment():
    model = FrozenEstimator(KNeighborsClassifier().fit(feature(0.7)[::9], Y[::9]))
    result = evaluate(model, feature(0.7), Y, PEOPLE)
    assert result.summary.tolist() == result.pooled.tolist()


@both_splits
@pytest.mark.parametrize("model", [LogisticRegression(), RidgeClassifier()], ids=repr)
def test_three_classes(model, cv):
    three = Y * (1 + (np.random.default_rng(2).random(len(Y)) < PEOPLE % 3 / 2))
    noise = evaluate(model, NOISE, three, PEOPLE, cv=cv)
    assert noise.pooled["auroc"] < 0.4
    assert noise.per_class["auroc"].tolist() == pytest.approx([0.5] * 3, abs=0.03)
    assert noise.summary[["auroc", "mcc"]].tolist() == pytest.approx([0.5, 0], abs=0.03)
    weak = evaluate(model, feature(0.6), three, PEOPLE, cv=cv).to_binary([1, 2])
    assert weak.summary["auroc"] == pytest.approx(0.6, abs=0.03)


def test_class_weights_win_nothing_in_tables_intervals_or_plots():
    models = {weight: LogisticRegression(class_weight=weight) for weight in ("balanced", None)}
    results = compare(models, feature(0.6), Y, PEOPLE, cv=LeaveOneGroupOut())
    assert -results.pooled["auroc"].diff().iloc[1] > 0.1
    assert results.summary["auroc"].diff().iloc[1] == pytest.approx(0, abs=0.005)
    estimate, low, high = results[None].intervals(n_resamples=100).loc["auroc"]
    assert 0.55 < low < estimate < high < 0.65
    assert f"{estimate:.3f}" in repr(results) and f"{estimate:.3f}" in repr(results[None])
    x, y = plot_roc(results[None], ax=Figure().subplots()).lines[0].get_data()
    assert np.trapezoid(y, x) == pytest.approx(estimate)


def test_threshold_of_a_weak_model_is_near_the_prevalence():
    # Balanced accuracy is highest there, at Phi(d / 2) = 0.571.
    search = ThresholdSearch(LogisticRegression(), metric="balanced_accuracy", cv=12)
    search.fit(feature(0.6), Y, PEOPLE)
    assert search.best_threshold_ == pytest.approx(Y.mean(), abs=0.05)
    assert search.best_score_ == pytest.approx(0.571, abs=0.02)


def test_tuned_thresholds_find_nothing_in_noise():
    search = ThresholdSearch(LogisticRegression(), metric="balanced_accuracy", cv=3)
    summary = evaluate(search, NOISE, Y, PEOPLE).summary
    assert summary["balanced_accuracy"] == pytest.approx(0.5, abs=0.03)


@both_splits
def test_the_labels_of_apnea_ecg(data_dir, cv):
    nights = sa.datasets.load_apnea_ecg(data_dir / "apnea-ecg", channels=[])
    _, y, people = sa.make_epochs(nights, duration=60)
    noise = np.random.default_rng(0).normal(size=(len(y), 1))
    for shift, auroc in (0, 0.5), (0.358, 0.6):
        result = evaluate(LogisticRegression(), noise + shift * y[:, None], y, people, cv=cv)
        assert result.summary["auroc"] == pytest.approx(auroc, abs=0.02)
        assert result.pooled["auroc"] < auroc - 0.05
