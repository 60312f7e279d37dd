import numpy as np
import pytest
from scipy import stats
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupShuffleSplit
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import sleepapnea as sa
from sleepapnea.evaluation import ablate_channels, audit_leakage, compare, evaluate


def test_models_share_folds_and_features(cohort, rows_transformed):
    X, y, _ = cohort
    models = {
        name: make_pipeline(sa.Epocher(), sa.WelchBandPower(), model)
        for name, model in {"bayes": GaussianNB(), "knn": KNeighborsClassifier()}.items()
    }
    results = compare(models, X, y, cv=GroupShuffleSplit(3, test_size=1))  # Unseeded.
    assert sum(rows_transformed) == len(y)
    assert results["bayes"].predictions["fold"].equals(results["knn"].predictions["fold"])


def test_different_features_are_not_shared(cohort):
    X, y, _ = cohort
    models = {
        high: make_pipeline(sa.BandpassFilter(0.5, high), sa.WelchBandPower(), GaussianNB())
        for high in (5, 45)
    }
    alone = evaluate(models[45], X, y, cv=2)
    np.testing.assert_array_equal(compare(models, X, y, cv=2)[45].y_score, alone.y_score)


def test_paired_tests(table):
    models = {"knn": KNeighborsClassifier(), "linear": LogisticRegression()}
    results = compare(models | {"same": KNeighborsClassifier()}, *table, cv=4)
    tests = results.ttest("auroc")
    plain = stats.ttest_rel(*(results[name].per_fold["auroc"] for name in ("linear", "knn")))
    row = tests.loc["linear"]
    assert (row["t_uncorrected"], row["p_uncorrected"]) == pytest.approx(tuple(plain))
    corrected = plain.statistic * np.sqrt((1 / 4) / (1 / 4 + 60 / 180))
    assert (row["t"], row["p"]) == pytest.approx((corrected, 2 * stats.t.sf(abs(corrected), 3)))
    assert tests.loc["same", "p"] == 1


def test_audit_exposes_a_model_that_recognises_nights_and_people():
    # Nothing predicts the label in a stranger, but a person's two nights mostly agree.
    rng = np.random.default_rng(0)
    records = np.repeat(np.arange(120), 10)
    people = records // 2
    y = (rng.integers(2, size=60).repeat(2) ^ (rng.random(120) < 0.1))[records]
    X = rng.normal(size=(60, 5))[people] + 0.01 * rng.normal(size=(120, 5))[records]
    audit = audit_leakage(KNeighborsClassifier(1), X, y, people, records=records)
    shuffled, by_record, by_person = audit.summary["accuracy"]
    assert shuffled > 0.99 and 0.7 < by_record < 0.9 and by_person < 0.62
    assert audit["by person"].folds["shared_people"].sum() == 0
    with pytest.raises(ValueError, match="same folds"):
        audit.ttest()
    with pytest.raises(ValueError, match="Pass records="):
        audit_leakage(GaussianNB(), X, y, people)


def test_audit_computes_features_once(cohort, rows_transformed):
    X, y, _ = cohort
    audit_leakage(make_pipeline(sa.WelchBandPower(), GaussianNB()), X, y, n_splits=2)
    assert sum(rows_transformed) == len(y)


@pytest.mark.slow
def test_audit_on_apnea_ecg(data_dir):
    nights = sa.datasets.load_apnea_ecg(data_dir / "apnea-ecg", channels=[])
    X, y, _ = sa.make_epochs(nights, duration=60)
    model = HistGradientBoostingClassifier(max_iter=30, max_bins=32, early_stopping=False)
    audit = audit_leakage(make_pipeline(sa.HRVFeatures(), model), X, y)
    shuffled, by_record, by_person = audit.summary["accuracy"]
    assert shuffled > by_record + 0.03 and by_record > by_person > 0.7
    assert len(audit["by person"].per_person) == 23


def test_ablation_finds_the_channel_that_matters(table):
    features, y, people = table
    X = np.stack([features[:, 1], 3 * y + features[:, 0], features[::-1, 1]], axis=1)[..., None]
    pipe = make_pipeline(FunctionTransformer(lambda x: x[..., 0]), GaussianNB())
    without = ablate_channels(pipe, X, y, people, channels=[0, 1, (0, 2)]).pooled["auroc"]
    assert (without > 0.9).to_dict() == {
        "all channels": True,
        "without 0": True,
        "without 1": False,
        "without 0 + 2": True,
    }
    only = ablate_channels(pipe, X, y, people, mode="only").pooled["auroc"]
    assert (only > 0.9).tolist() == [True, False, True, False]


def test_ablation_of_recordings_equals_picking(cohort):
    X, y, _ = cohort
    steps = sa.Epocher(), sa.StatisticalFeatures(), GaussianNB()
    results = ablate_channels(make_pipeline(*steps), X, y, channels=["eeg"], cv=2)
    picked = evaluate(make_pipeline(sa.PickChannels("Airflow"), *steps), X, y, cv=2)
    np.testing.assert_allclose(results["without eeg"].y_score, picked.y_score)
    for channels, message in ([["eeg", "airflow"]], "No channel is left"), (["ecg"], "no channel"):
        with pytest.raises(ValueError, match=message):
            ablate_channels(make_pipeline(*steps), X, y, channels=channels, cv=2)
