import numpy as np
import pandas as pd
import pytest
from imblearn.over_sampling import SMOTE
from imblearn.pipeline import make_pipeline as make_sampling_pipeline
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.ensemble import AdaBoostClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score, confusion_matrix, roc_auc_score
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    GroupShuffleSplit,
    KFold,
    LeaveOneGroupOut,
    cross_val_predict,
    cross_val_score,
)
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import sleepapnea as sa
from sleepapnea.evaluation import LeakageWarning, evaluate, split_people


def band_power(*rest, make=make_pipeline):
    return make(sa.BandpassFilter(0.5, 45), sa.Epocher(), sa.WelchBandPower(), *rest)


class NeedsPeople(ClassifierMixin, BaseEstimator):
    """Fails unless its groups are the people that the last column names."""

    def __init__(self, unused=0):
        self.unused = unused

    def fit(self, X, y, groups=None):
        np.testing.assert_array_equal(groups, X[:, -1])
        self.classes_ = np.unique(y)
        return self

    def predict(self, X):
        return (X[:, 0] > 0.5).astype(int)


def test_equals_scikit_learn_with_features_computed_once(cohort, rows_transformed):
    X, y, groups = cohort
    pipe = band_power(StandardScaler(), LogisticRegression())
    result = evaluate(pipe, X, y, cv=4, keep_estimators=True)
    assert sum(rows_transformed) == len(y)
    options = {"groups": groups, "cv": GroupKFold(4)}
    expected = cross_val_predict(pipe, X, y, method="predict_proba", **options)
    np.testing.assert_allclose(result.y_score, expected, atol=1e-12)
    assert result.per_fold["mcc"].tolist() == pytest.approx(
        cross_val_score(pipe, X, y, scoring="matthews_corrcoef", **options)
    )
    table = result.predictions
    assert table["record"].tolist() == X.records.tolist()
    assert table["onset"].tolist() == X.onsets.tolist()
    test = table.index[table["fold"] == 2].to_numpy()
    np.testing.assert_allclose(result.estimators[2].predict_proba(X[test]), expected[test])
    assert not hasattr(pipe[0], "channels_")


@pytest.mark.parametrize(
    ("grid", "once"),
    [({"logisticregression__C": [0.001, 1]}, True), ({"bandpassfilter__high": [10, 45]}, False)],
)
def test_search_reuses_features_unless_it_tunes_them(cohort, rows_transformed, grid, once):
    X, y, groups = cohort
    pipe = band_power(StandardScaler(), LogisticRegression())
    search = GridSearchCV(pipe, grid, cv=GroupKFold(2))
    split = (groups != groups[0], groups == groups[0])
    result = evaluate(search, X, y, cv=[split], keep_estimators=True)
    assert (sum(rows_transformed) == len(y)) == once
    search.fit(X[split[0]], y[split[0]], groups=groups[split[0]])
    np.testing.assert_allclose(result.y_score, search.predict_proba(X[split[1]]), atol=1e-12)
    np.testing.assert_allclose(result.estimators[0].predict_proba(X[split[1]]), result.y_score)


def test_named_columns_reach_later_steps(cohort):
    X, y, groups = cohort
    name = band_power().fit(X).get_feature_names_out()[1]
    pipe = band_power(make_column_transformer((StandardScaler(), [name])), GaussianNB())
    pipe.set_output(transform="pandas")
    expected = cross_val_predict(pipe, X, y, groups=groups, cv=GroupKFold(2))
    assert evaluate(pipe, X, y, cv=2).predictions["y_pred"].tolist() == expected.tolist()


def test_sampler_and_decision_function(cohort):
    X, y, groups = cohort
    pipe = band_power(
        StandardScaler(), SMOTE(random_state=0), LinearSVC(), make=make_sampling_pipeline
    )
    expected = cross_val_predict(
        pipe, X, y, groups=groups, cv=GroupKFold(2), method="decision_function"
    )
    assert evaluate(pipe, X, y, cv=2).pooled["auroc"] == pytest.approx(roc_auc_score(y, expected))


def test_workers_and_cache_change_nothing(cohort, tmp_path, rows_transformed):
    X, y, _ = cohort
    pipe = band_power(GaussianNB())
    parallel = evaluate(pipe, X, y, cv=2, n_jobs=2)
    evaluate(pipe, X, y, cv=2, cache_dir=tmp_path)
    rows_transformed.clear()
    cached = evaluate(pipe, X, y, cv=2, cache_dir=tmp_path)
    assert not rows_transformed
    pd.testing.assert_frame_equal(parallel.predictions, cached.predictions)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: model,
        lambda model: make_pipeline("passthrough", make_pipeline(model)),
        lambda model: make_sampling_pipeline(
            StandardScaler(with_mean=False, with_std=False), model
        ),
        lambda model: GridSearchCV(
            model, {"unused": [0, 1]}, cv=GroupKFold(2), error_score="raise"
        ),
        lambda model: make_pipeline(
            "passthrough", GridSearchCV(model, {"unused": [0]}, cv=GroupKFold(2))
        ),
    ],
)
def test_training_people_reach_every_step(table, wrap, routing):
    X, y, people = table
    with config_context(enable_metadata_routing=routing):
        result = evaluate(wrap(NeedsPeople()), X, y, people, cv=2)
    assert result.pooled["accuracy"] == accuracy_score(y, X[:, 0] > 0.5)
    assert np.isnan(result.pooled["auroc"])


def test_people_reach_calibration_and_spare_those_without_routing(table):
    calibrated = make_pipeline(StandardScaler(), CalibratedClassifierCV(cv=GroupKFold(2)))
    boosted = AdaBoostClassifier(n_estimators=5)
    searched = make_pipeline(StandardScaler(), GridSearchCV(boosted, {}, cv=GroupKFold(2)))
    for model in (calibrated, boosted, searched):
        assert evaluate(model, *table, cv=2).pooled["auroc"] > 0.6


def test_early_stopping_behind_a_scaler_holds_out_whole_people(table):
    X, y, _ = table
    people = np.arange(len(y)) % 8  # Interleaved, so that contiguous blocks would mix them.
    pipe = make_pipeline(StandardScaler(), sa.DenseClassifier(epochs=1, random_state=0))
    train, test = split_people(people, (0.75, 0.25), random_state=0)
    [fitted] = evaluate(pipe, X, y, people, cv=[(train, test)], keep_estimators=True).estimators
    held = fitted[-1].validation_rows_
    assert len(held) and not set(people[train][held]) & set(np.delete(people[train], held))


def test_warns_of_a_person_on_both_sides(table, cohort):
    with pytest.warns(LeakageWarning, match="3 of 3 folds") as caught:
        result = evaluate(GaussianNB(), *table, cv=KFold(3, shuffle=True, random_state=0))
    assert caught[0].filename == __file__
    assert result.folds["shared_people"].tolist() == [8, 8, 8]
    X, y, _ = cohort
    with pytest.warns(LeakageWarning):  # X knows that two records are one person.
        evaluate(band_power(GaussianNB()), X, y, X.records, cv=2)


@pytest.mark.filterwarnings("ignore:Nobody can be held out")
def test_warns_of_inner_splits_that_ignore_people(table):
    with pytest.warns(LeakageWarning, match=r"GridSearchCV\(cv=None\)"):
        evaluate(GridSearchCV(LogisticRegression(), {"C": [1]}), *table, cv=2)
    pipe = make_sampling_pipeline(SMOTE(random_state=0), sa.DenseClassifier(epochs=1))
    with pytest.warns(LeakageWarning, match="after a sampler"):
        evaluate(pipe, *table, cv=GroupShuffleSplit(1, random_state=0))


def test_tables_of_a_partial_and_of_a_repeated_split(table):
    X, y, people = table
    train, _, test = split_people(people, (0.5, 0.25, 0.25), random_state=0)
    result = evaluate(GaussianNB(), pd.DataFrame(X), y, people, cv=[(train, test)])
    predicted = GaussianNB().fit(X[train], y[train]).predict(X[test])
    assert result.predictions.index.tolist() == test.tolist()
    np.testing.assert_array_equal(result.confusion_matrix, confusion_matrix(y[test], predicted))
    for person, accuracy in result.per_person["accuracy"].items():
        assert accuracy == np.mean((predicted == y[test])[people[test] == person])
    assert result.per_class.loc[0, "sensitivity"] == result.summary["specificity"]
    twice = evaluate(GaussianNB(), X, y, people, cv=[(train, test)] * 2)
    assert twice.per_fold["n_epochs"].tolist() == [60, 60]
    assert twice.pooled.tolist() == pytest.approx(result.pooled.tolist())


def test_single_class_test_fold_is_reported(table):
    X, y, people = table
    y[people == 3] = 0
    with pytest.warns(UserWarning, match=r"Folds \[3\] have a single class"):
        result = evaluate(GaussianNB(), X, y, people, cv=LeaveOneGroupOut())
    assert result.per_fold["auroc"].isna().tolist() == [i == 3 for i in range(8)]
    assert result.per_fold.loc[3, "n_classes"] == 1
    assert result.pooled.notna().all()


@pytest.mark.parametrize("model", [LogisticRegression(), LinearSVC()])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_class_missing_from_training_is_never_predicted(table, model, n_classes):
    X, y, people = table
    y = np.where((people == 0) & (X[:, 1] > 0), 0, 1 + y * (n_classes - 2))
    with pytest.warns(UserWarning, match=r"Folds \[0\] lack a class"):
        result = evaluate(model, X, y, people, cv=[(people > 0, people == 0)])
    assert result.confusion_matrix[0].sum() == 0
    assert (result.y_score[:, 0] < result.y_score[:, 1:].min(axis=1)).all()
    assert result.per_class.loc[0, "auroc"] == 0.5


def test_intervals_are_the_binomial_quantiles_over_people():
    # Of 400 people, 240 are always right and the rest always wrong, so a resample is binomial.
    people, y = np.repeat(np.arange(400), 2), np.tile([0, 1], 400)
    X = np.column_stack([np.where(people < 240, y, 1 - y), people])
    result = evaluate(NeedsPeople(), X, y, people, cv=2)
    half_width = 1.96 * np.sqrt(0.6 * 0.4 / 400)  # At 90% it is 0.008 less.
    expected = [0.6, 0.6 - half_width, 0.6 + half_width]
    assert result.intervals().loc["accuracy"].tolist() == pytest.approx(expected, abs=0.004)
    alone = evaluate(NeedsPeople(), X, y, people, cv=[(people > 0, people == 0)])
    assert alone.intervals(n_resamples=5)["low"].isna().all()


def test_a_resample_equals_repeating_those_people(table):
    _, y, people = table
    result = evaluate(GaussianNB(), *table, cv=2)
    drawn = np.random.default_rng(7).integers(8, size=8)
    rows = np.concatenate([np.flatnonzero(people == person) for person in drawn])
    bound = result.intervals(n_resamples=1, random_state=7).loc["auroc", "low"]
    assert bound == pytest.approx(roc_auc_score(y[rows], result.aligned["score_1"][rows]))


def test_mne_epochs_keep_their_rate_and_people(table):
    mne = pytest.importorskip("mne")
    _, y, people = table
    wave = np.sin(2 * np.pi * 10 * np.arange(400) / 100) * y[:, None, None]
    samples = 1e-5 * (wave + np.random.default_rng(0).normal(size=wave.shape))
    info, metadata = mne.create_info(["C3"], 100, "eeg"), pd.DataFrame({"subject": people})
    epochs = mne.EpochsArray(samples, info, metadata=metadata, verbose="error")
    result = evaluate(make_pipeline(sa.WelchBandPower(), GaussianNB()), epochs, y, cv=2)
    assert len(result.per_person) == 8 and result.summary["auroc"] > 0.99


def test_shipped_detector_is_measured_as_it_is():
    nights = sa.datasets.simulate_cohort(2, 1200, channels=["SpO2"], ahi=30)
    X, y, _ = sa.make_epochs(nights, duration=60)
    detector = sa.load_pretrained("oximetry")
    expected = roc_auc_score(y, detector.predict_proba(X)[:, 1])
    assert evaluate(detector, X, y, cv=2).summary["auroc"] == pytest.approx(expected)
    assert sa.evaluation.make_scorers()["auroc"](detector, X, y) == pytest.approx(expected)


def test_three_classes_fold_into_two(table):
    X, y, people = table
    three = y * (1 + (X[:, 1] > 0))
    result = evaluate(LogisticRegression(), X, three, people, cv=2)
    folded = result.to_binary([1, 2])
    assert folded.pooled["auroc"] == pytest.approx(roc_auc_score(y, 1 - result.y_score[:, 0]))
    assert folded.confusion_matrix.loc[1, 1] == result.confusion_matrix.loc[1:, 1:].sum().sum()
    with pytest.raises(ValueError, match="some, but not all"):
        result.to_binary([0, 1, 2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"groups": None}, "Pass groups"),
        ({"groups": [1, 2]}, "each of the 240 epochs"),
        ({"groups": [None] * 240}, "missing values"),
        ({"y": np.zeros(240)}, "one class"),
        ({"cv": 9}, "there are 8"),
        ({"cv": []}, "no folds"),
        ({"cv": ([0, 1], [2, 3])}, "For a single split"),
        ({"cv": [([0, 1], [])]}, "neither empty"),
    ],
)
def test_bad_input(table, change, message):
    arguments = dict(zip(["X", "y", "groups"], table, strict=True)) | change
    with pytest.raises(ValueError, match=message):
        evaluate(GaussianNB(), **arguments)


@pytest.mark.parametrize("seed", range(5))
def test_split_people(seed):
    people = np.random.default_rng(seed).permutation(np.repeat(np.arange(20), 40))
    y = np.random.default_rng(seed).random(800) < np.where(people < 10, 0.02, 0.6)
    parts = split_people(people, (0.7, 0.2, 0.1), stratify=y, random_state=seed)
    assert sorted(np.concatenate(parts)) == list(range(800))
    assert [len(set(people[part])) for part in parts] == [14, 4, 2]
    assert all(0 < np.mean(people[part] < 10) < 1 for part in parts)
    assert [len(part) for part in split_people([1, 2, 3], (0.98, 0.01, 0.01))] == [1, 1, 1]
    with pytest.raises(ValueError, match="sum to 1"):
        split_people(people, (70, 30))
