"""Features accumulate, however the chain is written. A union of the same steps is the reference."""

import pickle
import warnings

import imblearn.pipeline
import numpy as np
import pandas as pd
import pytest
from imblearn.under_sampling import RandomUnderSampler
from sklearn import config_context
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, StandardScaler

import sleepapnea as sa

BANDS = ["delta", "theta", "alpha", "beta", "gamma"]
NAMES = [f"EEG_{band}" for band in BANDS] + [f"EEG:{band}_spectral" for band in BANDS]


@pytest.fixture(scope="module")
def nights():
    return sa.datasets.simulate_cohort(3, 450, channels=["EEG"], random_state=0)


@pytest.fixture(scope="module")
def data(nights):
    X, _, groups = sa.make_epochs(nights)
    return X, np.arange(len(X)) % 2, groups


@pytest.fixture(scope="module")
def expected(data):
    union = make_union(sa.WelchBandPower(), make_pipeline(sa.DWTSubbands(), entropy()))
    return np.asarray(make_pipeline(*front(), union).fit_transform(data[0]))


def entropy():
    return sa.EntropyFeatures(["spectral"])


def front():
    return sa.BandpassFilter(0.5, 45), sa.Epocher()


def five():
    return *front(), sa.WelchBandPower(), sa.DWTSubbands(), entropy()


def classifier():
    return StandardScaler(), LogisticRegression()


def test_the_chain_equals_the_union(data, expected):
    chain = make_pipeline(*five())
    np.testing.assert_array_equal(chain.fit_transform(data[0]), expected)
    np.testing.assert_array_equal(chain.transform(data[0][::-2]), expected[::-2])
    assert chain.get_feature_names_out().tolist() == NAMES
    assert chain[-1].get_feature_names_out().tolist() == NAMES


def test_after_subbands_every_feature_is_of_the_subbands(data):
    head = (*front(), sa.DWTSubbands())
    chain = make_pipeline(*head, sa.WelchBandPower(), entropy())
    union = make_pipeline(*head, make_union(sa.WelchBandPower(), entropy()))
    np.testing.assert_array_equal(chain.fit_transform(data[0]), union.fit_transform(data[0]))
    assert chain.get_feature_names_out()[[0, -1]].tolist() == ["EEG:delta_delta", NAMES[-1]]


@pytest.mark.parametrize("split", [1, 2, 3, 4])
def test_nested_pipelines(data, expected, split):
    steps = five()
    chain = make_pipeline(make_pipeline(*steps[:split]), make_pipeline(*steps[split:]))
    np.testing.assert_array_equal(chain.fit_transform(data[0]), expected)
    np.testing.assert_array_equal(sa.extract_features(clone(chain), data[0]), expected)
    assert chain.get_feature_names_out().tolist() == NAMES


def test_steps_on_whole_nights_may_follow_features(data, expected):
    chain = make_pipeline(sa.StatisticalFeatures(["max"]), *five())
    table = chain.fit_transform(data[0])
    raw = np.asarray(sa.Epocher().fit_transform(data[0]))
    np.testing.assert_array_equal(table, np.hstack([raw.max(axis=-1), expected]))


def test_heart_rate_variability_among_the_steps(data, expected):
    hrv = sa.HRVFeatures([60], measures=["mean_rr", "sdnn"])
    alone = clone(hrv).fit_transform(data[0])
    first, last = make_pipeline(clone(hrv), *five()), make_pipeline(*five()[:3], clone(hrv))
    np.testing.assert_array_equal(first.fit_transform(data[0]), np.hstack([alone, expected]))
    np.testing.assert_array_equal(last.fit_transform(data[0]), np.hstack([expected[:, :5], alone]))
    assert first.get_feature_names_out().tolist() == ["mean_rr_60s", "sdnn_60s", *NAMES]


def test_a_name_that_repeats_is_numbered(data):
    std = sa.StatisticalFeatures(["std"])
    chain = make_pipeline(std, sa.BandpassFilter(8, 13), clone(std)).set_output(transform="pandas")
    table = chain.fit_transform(data[0])
    assert list(table) == ["EEG_std", "EEG_std_2"]
    assert (table["EEG_std_2"] < table["EEG_std"]).all()


def test_a_fitted_chain_takes_a_recording(data, nights, expected):
    chain = make_pipeline(*five()).fit(data[0])
    np.testing.assert_array_equal(chain.transform(nights[1]), expected[15:30])


def test_plain_arrays_need_the_rate_once(data, nights, expected):
    array = np.asarray(make_pipeline(*front()).fit_transform(data[0]))
    night = sa.BandpassFilter(0.5, 45).fit_transform(nights[0])
    for head in [sa.WelchBandPower(sfreq=100)], [sa.Epocher(sfreq=100), sa.WelchBandPower()]:
        chain = make_pipeline(*head, sa.DWTSubbands(), entropy())
        np.testing.assert_array_equal(chain.fit_transform(array), expected)
        np.testing.assert_array_equal(chain.transform(night), expected[:15])
        assert chain.get_feature_names_out().tolist() == [n.replace("EEG", "ch0") for n in NAMES]
    chain = make_pipeline(entropy(), sa.WelchBandPower(sfreq=100))
    np.testing.assert_array_equal(chain.fit_transform(array[:, 0])[:, 1:], expected[:, :5])


def test_subbands_of_a_plain_array_keep_their_names():
    steps = sa.DWTSubbands(level=1), sa.Detrend(), entropy(), sa.StatisticalFeatures(["std"])
    chain = make_pipeline(*steps, StandardScaler()).set_output(transform="pandas")
    table = chain.fit_transform(np.random.default_rng(0).normal(size=(4, 1, 64)))
    names = ["ch0:A1_spectral", "ch0:D1_spectral", "ch0:A1_std", "ch0:D1_std"]
    assert list(table) == chain.get_feature_names_out().tolist() == names


def test_the_index_of_a_frame_of_signals_is_kept():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(2, 3000)), index=["a", "b"])
    chain = make_pipeline(sa.WelchBandPower(sfreq=100), sa.DWTSubbands(), entropy())
    assert chain.set_output(transform="pandas").fit_transform(frame).index.tolist() == ["a", "b"]


def test_pandas_output(data, expected):
    wanted = pd.DataFrame(expected, columns=NAMES)
    table = make_pipeline(*five()).set_output(transform="pandas").fit_transform(data[0])
    pd.testing.assert_frame_equal(wanted, table)
    with config_context(transform_output="pandas"):
        pd.testing.assert_frame_equal(wanted, make_pipeline(*five()).fit_transform(data[0]))
    assert pd.concat([table, table]).shape == (90, 10)


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_memory_keeps_the_way_back_to_the_signals(data, expected, tmp_path, output):
    chain = Pipeline([*make_pipeline(*five()).steps, ("end", "passthrough")], memory=str(tmp_path))
    chain.set_output(transform=output)
    np.testing.assert_array_equal(clone(chain).fit_transform(data[0]), expected)
    # The first three steps now come from the cache, and the fourth does not.
    table = clone(chain).set_params(dwtsubbands__mode="periodic").fit_transform(data[0])
    fresh = make_pipeline(*five()).set_params(dwtsubbands__mode="periodic")
    np.testing.assert_array_equal(table, fresh.fit_transform(data[0]))


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_memory_tells_equal_tables_of_different_signals_apart(tmp_path, output):
    steps = sa.StatisticalFeatures(["max"]), sa.StatisticalFeatures(["min"]), "passthrough"
    chain = make_pipeline(*steps, memory=str(tmp_path)).set_output(transform=output)
    for low in (1.0, 2.0):
        assert np.asarray(clone(chain).fit_transform([[[low, 9]]])).tolist() == [[9, low]]


def test_tables_cross_to_other_processes(data, expected):
    union = make_union(make_pipeline(sa.DWTSubbands(), entropy()), entropy(), n_jobs=2)
    table = make_pipeline(*five()[:3], union).fit_transform(data[0])
    np.testing.assert_array_equal(table[:, :10], expected)


def test_save_and_load(data, nights, tmp_path):
    model = make_pipeline(*five(), *classifier()).fit(*data[:2])
    sa.save(model, tmp_path / "model.sleepapnea")
    loaded = sa.load(tmp_path / "model.sleepapnea")
    np.testing.assert_array_equal(loaded.predict_proba(nights[0]), model.predict_proba(nights[0]))
    assert loaded[:-1].get_feature_names_out().tolist() == NAMES


def test_other_estimators_get_an_ordinary_table(data):
    table = make_pipeline(*five()).fit_transform(data[0])
    plain = np.asarray(table)
    assert isinstance(table, np.ndarray)
    assert repr(table) == repr(plain)
    assert type(table.mean()) is np.float64
    assert {type(x) for x in (table[0], table[:, 0], table.std(axis=0), table > 0)} == {np.ndarray}
    assert type(np.ones((45, 3000)) / table[:, :1]) is np.ndarray
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(table)), plain)


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_cross_validation_may_start_from_a_table(data, expected, output):
    X, y, groups = data
    table = make_pipeline(*five()[:3]).set_output(transform=output).fit_transform(X).copy()
    cv = GroupKFold(3)
    rest = make_pipeline(*five()[3:], *classifier())
    np.testing.assert_allclose(
        cross_val_predict(rest, table, y, groups=groups, cv=cv, method="predict_proba"),
        cross_val_predict(
            make_pipeline(*classifier()), expected, y, groups=groups, cv=cv, method="predict_proba"
        ),
    )


@pytest.mark.parametrize("make", [make_pipeline, imblearn.pipeline.make_pipeline])
def test_evaluate_computes_the_chain_once(data, expected, monkeypatch, make):
    X, y, groups = data
    counts = dict.fromkeys([sa.WelchBandPower, sa.EntropyFeatures], 0)
    for cls in counts:

        def spy(self, block, epochs, compute=cls._compute):
            counts[type(self)] += len(block)
            return compute(self, block, epochs)

        monkeypatch.setattr(cls, "_compute", spy)
    result = sa.evaluation.evaluate(
        make(*five(), *classifier()), X, y, groups, cv=3, keep_estimators=True
    )
    assert list(counts.values()) == [len(X), len(X)]
    reference = sa.evaluation.evaluate(make_pipeline(*classifier()), expected, y, groups, cv=3)
    np.testing.assert_allclose(result.predictions["score_1"], reference.predictions["score_1"])
    test = (result.predictions["fold"] == 0).to_numpy()
    np.testing.assert_allclose(
        result.estimators[0].predict_proba(X[test])[:, 1], result.predictions["score_1"][test]
    )


def test_evaluate_leaves_the_signals_to_steps_that_still_need_them(data):
    X, y, groups = data
    learning = make_pipeline(*five()[:3], sa.Standardize("training"), entropy(), *classifier())
    nested = make_pipeline(*five()[:3], make_pipeline(entropy(), *classifier()))
    optional = Pipeline(
        [
            *make_pipeline(*five()[:3]).steps,
            ("more", "passthrough"),
            *make_pipeline(*classifier()).steps,
        ]
    )
    halves = [(np.arange(10), np.arange(10, 20))]
    search = GridSearchCV(optional, {"more": [entropy()]}, cv=halves, error_score="raise")
    cv = GroupKFold(3)
    beside = make_pipeline(*five()[:3], make_union("passthrough", entropy()), *classifier())
    for model in (learning, nested, search, beside.set_output(transform="pandas")):
        wanted = cross_val_predict(model, X, y, groups=groups, cv=cv, method="predict_proba")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*GridSearchCV")  # Its one split ignores people.
            result = sa.evaluation.evaluate(model, X, y, groups, cv=cv)
        np.testing.assert_allclose(result.predictions["score_1"], wanted[:, 1])


def test_a_grid_search_tunes_any_step_of_the_chain(data):
    X, y, groups = data
    grid = {"dwtsubbands__level": [2, 3], "welchbandpower": ["passthrough", sa.WelchBandPower()]}
    model = make_pipeline(*five(), *classifier())
    search = GridSearchCV(model, grid, cv=GroupKFold(2), error_score="raise")
    best = search.fit(X, y, groups=groups).best_estimator_
    width = best["dwtsubbands"].level + 1 + 5 * (best["welchbandpower"] != "passthrough")
    assert best[-1].n_features_in_ == width


def test_a_sampler_after_the_features(data):
    model = imblearn.pipeline.make_pipeline(*five(), RandomUnderSampler(), *classifier())
    assert model.fit(*data[:2])[-1].n_features_in_ == 10


@pytest.mark.parametrize("between", [StandardScaler(), MinMaxScaler(), SimpleImputer()], ids=repr)
@pytest.mark.parametrize("width", [5, 40])
def test_a_table_that_went_through_a_scaler_is_not_taken_for_a_signal(data, between, width):
    head = [*front(), sa.WelchBandPower()]
    head += [
        sa.DWTSubbands(),
        sa.StatisticalFeatures(["mean", "std", "variance", "min", "max", "skewness", "kurtosis"]),
    ] * (width == 40)
    with pytest.raises(ValueError, match="Move scalers"):
        make_pipeline(*head, between, sa.DWTSubbands(), entropy()).fit(data[0])
    with pytest.warns(UserWarning, match="looks like a feature table"):
        make_pipeline(*head, between, entropy()).fit(data[0])
    named = clone(make_pipeline(*head, between, entropy())).set_output(transform="pandas")
    with pytest.raises(ValueError, match="needs signals, but got a feature table"):
        named.fit(data[0])


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("last", [entropy(), sa.Standardize(), sa.Detrend()], ids=repr)
def test_a_changed_table_is_refused(data, last, output):
    union = make_union(sa.WelchBandPower(), sa.StatisticalFeatures())
    for head in [union], [sa.WelchBandPower(), FunctionTransformer(np.log)]:
        chain = clone(make_pipeline(sa.Epocher(), *head, last)).set_output(transform=output)
        with pytest.raises(ValueError, match="needs signals, but got a feature table"):
            chain.fit(data[0])


def test_a_table_whose_rows_were_moved_is_refused(data):
    frame = sa.WelchBandPower().set_output(transform="pandas").fit_transform(data[0])
    table = sa.WelchBandPower().fit_transform(data[0])
    table[:] = table[::-1]
    for moved in table, frame[::-1].reset_index(drop=True), frame.set_axis(frame.index + 1):
        with pytest.raises(ValueError, match="does not lead back"):
            entropy().fit(moved)


@pytest.mark.parametrize("per", ["recording", "epoch", "training"])
def test_standardize_never_scales_a_table(data, per):
    array = np.asarray(sa.Epocher().fit_transform(data[0]))
    for X, sfreq in (data[0], None), (array, 100):
        steps = sa.Epocher(sfreq=sfreq), sa.WelchBandPower(), sa.Standardize(per)
        with pytest.raises((TypeError, ValueError), match="StandardScaler"):
            make_pipeline(*steps, LogisticRegression()).fit(X, data[1])


def test_a_step_fitted_on_signals_refuses_a_table_and_the_reverse(data):
    table = sa.WelchBandPower().fit_transform(data[0])
    with pytest.raises(ValueError, match="after 0 features .* comes with 5"):
        entropy().fit(data[0]).transform(table)
    with pytest.raises(ValueError, match="after 5 features .* comes with 0"):
        entropy().fit(table).transform(data[0])


def test_a_step_saved_before_features_accumulated_keeps_its_answers(data):
    table = sa.WelchBandPower().fit_transform(data[0])
    with pytest.warns(UserWarning, match="looks like a feature table"):
        old = sa.StatisticalFeatures(["max"]).fit(np.asarray(table))
    del old.earlier_features_, old.target_
    np.testing.assert_array_equal(old.transform(table), table.max(axis=1, keepdims=True))


@pytest.mark.slow
def test_the_five_transformers_on_real_eeg(ucddb_eeg):
    X, y, groups = sa.make_epochs(ucddb_eeg)
    assert (len(X), len(set(groups))) == (3787, 10)
    X, y, groups = X[::4], y[::4], groups[::4]
    head = *front(), sa.WelchBandPower(), sa.DWTSubbands(), sa.EntropyFeatures()
    union = make_union(sa.WelchBandPower(), make_pipeline(sa.DWTSubbands(), sa.EntropyFeatures()))
    table = make_pipeline(*head).fit_transform(X[:40])
    assert table.shape == (40, 25)
    np.testing.assert_array_equal(table, make_pipeline(*front(), union).fit_transform(X[:40]))

    network = sa.HeurDLClassifier(epochs=2, random_state=0)
    pipeline = make_pipeline(*head, MinMaxScaler(), network)
    options = {"cv": GroupKFold(2), "scoring": "neg_log_loss", "n_jobs": 2, "error_score": "raise"}
    scores = cross_val_score(pipeline, X, y, groups=groups, **options)
    assert (scores > np.log(0.5)).all()  # It has learnt at least that apnea is rare.
