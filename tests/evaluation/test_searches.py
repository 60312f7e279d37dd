import numpy as np
import pytest
from scipy.stats import loguniform
from sklearn.linear_model import LogisticRegression, SGDClassifier
from sklearn.metrics import f1_score, matthews_corrcoef
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import sleepapnea as sa
from sleepapnea.evaluation import HyperbandSearch, ThresholdSearch, evaluate
from sleepapnea.evaluation.hyperband import schedule
from sleepapnea.evaluation.threshold import best_threshold


@pytest.mark.parametrize(("metric", "function"), [("mcc", matthews_corrcoef), ("f1", f1_score)])
@pytest.mark.parametrize(
    ("model", "method"), [(GaussianNB(), "predict_proba"), (LinearSVC(), "decision_function")]
)
def test_threshold_is_the_best_out_of_fold(table, metric, function, model, method):
    X, y, people = (part[::3] for part in table)
    search = ThresholdSearch(model, metric=metric, cv=4).fit(X, y, people)
    scores = evaluate(model, X, y, people, cv=4).aligned["score_1"]
    best = max(function(y, scores >= level) for level in scores)
    assert search.best_score_ == pytest.approx(best)
    assert function(y, scores > search.best_threshold_) == pytest.approx(best)
    refitted = getattr(model.fit(X, y), method)(X).reshape(len(y), -1)[:, -1]
    np.testing.assert_array_equal(search.predict(X), refitted > search.best_threshold_)


def test_threshold_with_named_classes(table):
    X, y, people = table
    names = np.array(["normal", "apnea"])
    numbered, named = (
        ThresholdSearch(GaussianNB(), metric="f1").fit(X, labels, people).predict(X)
        for labels in (y, names[y])
    )
    np.testing.assert_array_equal(named, names[numbered])


def test_threshold_never_sees_the_test_people(cohort, rows_transformed):
    X, y, groups = cohort
    search = ThresholdSearch(make_pipeline(sa.WelchBandPower(), GaussianNB()), cv=3)
    test = groups == groups[0]
    result = evaluate(search, X, np.where(test, 1 - y, y), cv=[(~test, test)])
    assert sum(rows_transformed) == len(y)
    search.fit(X[~test], y[~test])
    np.testing.assert_array_equal(result.predictions["y_pred"], search.predict(X[test]))
    assert search.predict(X.recordings[0]).shape == (30,)


def test_threshold_refuses_three_classes(table):
    with pytest.raises(ValueError, match="fold them first"):
        ThresholdSearch(GaussianNB()).fit(table[0], table[2] % 3)


class Recorder(SGDClassifier):
    fits = []

    def fit(self, X, y):
        self.fits.append(set(X[:, -1]))
        return super().fit(X[:, :1], y)

    def decision_function(self, X):
        return super().decision_function(X[:, :1])


def test_hyperband_promotes_the_best_and_holds_out_people(table, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model, space = Recorder(tol=None, random_state=0), {"alpha": loguniform(1e-3, 1e3)}
    options = {"resource": "max_iter", "max_epochs": 9, "metric": "mcc", "random_state": 0}
    Recorder.fits.clear()
    search = HyperbandSearch(model, space, cv=0.25, **options).fit(*table)
    assert [len(people) for people in Recorder.fits] == [6] * len(search.trials_["score"]) + [8]
    epochs, scores = np.array(search.trials_["epochs"]), np.array(search.trials_["score"])
    assert np.sum(epochs == 1) > np.sum(epochs == 9) > 0
    promoted = search.trials_["params"][np.flatnonzero(epochs == 3)[0]]
    assert scores[search.trials_["params"].index(promoted)] == scores[epochs == 1].max()
    assert search.best_score_ == scores.max()
    assert search.best_estimator_.alpha == search.best_params_["alpha"]
    assert HyperbandSearch(model, space, cv=0.25, **options).fit(*table).trials_ == search.trials_
    assert not list(tmp_path.iterdir())


def test_hyperband_tunes_a_network_behind_features(cohort, rows_transformed):
    X, y, _ = cohort
    network = sa.DenseClassifier(early_stopping=False, batch_size=64, random_state=0)
    pipe = make_pipeline(sa.WelchBandPower(), StandardScaler(), network)
    space = {"denseclassifier__dense_units": [(4,), (4, 4)]}
    search = HyperbandSearch(pipe, space, max_epochs=3, random_state=0).fit(X, y)
    assert sum(rows_transformed) == len(y)
    assert sorted(search.trials_["epochs"]) == [1, 1, 3, 3]  # A small grid still trains fully.
    epochs = search.best_params_["denseclassifier__epochs"]
    assert len(search.best_estimator_[-1].history_["loss"]) == epochs
    assert search.predict_proba(X.recordings[0]).shape == (30, 2)


def test_hyperband_schedule():
    # By hand from Li et al.'s algorithm for R = 9 and eta = 3, rounding each round up.
    assert schedule(9, 3) == [[(9, 1), (3, 3), (1, 9)], [(5, 3), (2, 9)], [(3, 9)]]
    assert schedule(243, 3)[0][0] == (243, 1)  # A floating-point logarithm gives 4.999.


def test_hyperband_errors(table):
    with pytest.raises(ValueError, match="resource="):
        HyperbandSearch(GaussianNB(), {}).fit(*table)
    with pytest.raises(ValueError, match="Take it out"):
        HyperbandSearch(sa.DenseClassifier(), {"epochs": [1]}).fit(*table)
    with pytest.raises(ValueError, match="'C' parameter"):
        HyperbandSearch(LogisticRegression(), {"C": [-1]}, resource="max_iter").fit(*table)


def test_the_threshold_lies_half_way_between_two_scores_or_beyond_them_all():
    def best(positive, metric):
        return best_threshold(np.array(positive, bool), np.array([1.0, 2, 6, 9]), metric)

    assert best([0, 0, 1, 1], "mcc") == pytest.approx((4, 1))
    (high, none_called), (low, all_called) = (
        best(positive, "accuracy") for positive in ([1, 0, 0, 0], [1, 1, 1, 0])
    )
    assert (none_called, all_called) == (0.75, 0.75)
    assert low < 1 and high > 9


def test_only_f1_needs_to_know_which_class_is_positive():
    X, names, people = [[0], [1], [8], [9]] * 2, list("aabb") * 2, [0] * 4 + [1] * 4
    assert ThresholdSearch(GaussianNB(), cv=2).fit(X, names, people).best_score_ == 1
    with pytest.raises(ValueError, match="Give pos_label"):
        ThresholdSearch(GaussianNB(), metric="f1", cv=2).fit(X, names, people)
