import os
import pickle
import tracemalloc

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler

import sleepapnea as sa
from sleepapnea.features.stateless import split_stateless


@pytest.fixture
def nights(tmp_path, write_edf):
    cohort = sa.datasets.simulate_cohort(3, 300, channels=["EEG"])
    return [write_edf(night, tmp_path / f"{night.name}.edf") for night in cohort]


@pytest.fixture
def computed(monkeypatch):
    """The person of each call that computes band power."""
    calls, transform = [], sa.WelchBandPower.transform

    def spy(self, X):
        calls.append(X.subjects[0])
        return transform(self, X)

    monkeypatch.setattr(sa.WelchBandPower, "transform", spy)
    return calls


def steps(high=45):
    union = make_union(sa.WelchBandPower(), make_pipeline(sa.Detrend(), sa.StatisticalFeatures()))
    return make_pipeline(sa.BandpassFilter(0.5, high), sa.Epocher(), union)


def test_the_table_is_that_of_the_pipeline_in_any_row_order(nights):
    X = sa.make_epochs(nights)[0][np.random.default_rng(0).permutation(30)]
    np.testing.assert_allclose(
        sa.extract_features(steps(), X), steps().fit_transform(X), rtol=1e-12
    )


def test_rows_travel_as_file_references(nights):
    X = sa.BandpassFilter().fit_transform(sa.make_epochs(nights)[0])
    assert len(pickle.dumps(X)) < 0.1 * 3 * 30000 * 2


def test_an_interrupted_run_resumes(nights, tmp_path, computed):
    X, cache = sa.make_epochs(nights)[0], tmp_path / "cache"
    (tmp_path / "sim03.edf").rename(tmp_path / "away")
    with pytest.raises(OSError, match="sim03"):
        sa.extract_features(steps(), X, cache_dir=cache)
    (tmp_path / "away").rename(tmp_path / "sim03.edf")
    again = [
        n.replace(signals=sa.read_recording(tmp_path / f"{n.name}.edf").signals) for n in nights
    ]
    table = sa.extract_features(steps(), sa.make_epochs(again)[0], cache_dir=cache)
    assert computed == ["sim01", "sim02", "sim03"]
    np.testing.assert_array_equal(table, sa.extract_features(steps(), X))


def test_nothing_stale_is_served(nights, tmp_path, computed, write_edf):
    def recomputed(pipeline, X):
        computed.clear()
        table, calls = sa.extract_features(pipeline, X, cache_dir=tmp_path / "cache"), [*computed]
        np.testing.assert_array_equal(table, sa.extract_features(pipeline, X))
        return calls

    X = sa.make_epochs(nights)[0]
    assert len(recomputed(steps(), X)) == 3
    assert recomputed(steps(), X) == []
    assert len(recomputed(steps(high=30), X)) == 3
    assert recomputed(steps(), X[1:]) == ["sim01"]

    path = tmp_path / "sim02.edf"
    before = path.stat()
    nights[1] = write_edf(nights[1].replace(signals=nights[0].signals), path)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    X = sa.make_epochs(nights)[0]
    assert recomputed(steps(), X) == ["sim02"]

    for entry in (tmp_path / "cache").iterdir():
        content = bytearray(entry.read_bytes())
        content[400] ^= 1
        entry.write_bytes(content)
    assert len(recomputed(steps(), X)) == 3


def test_a_file_replaced_by_another_kind_is_not_misread(nights, tmp_path, write_edf):
    faster = sa.datasets.simulate_cohort(1, 300, channels=["EEG"], sfreq=200)[0]
    write_edf(faster, tmp_path / "sim01.edf")
    with pytest.raises(ValueError, match="sim01.edf was replaced"):
        sa.extract_features(steps(), nights)


def test_samples_in_memory_are_cached_by_content(tmp_path):
    eeg = np.random.default_rng(0).normal(size=3000)
    night = sa.Recording("n", {"EEG": sa.Signal(eeg, 100)})
    before = sa.extract_features(sa.WelchBandPower(), night, cache_dir=tmp_path)
    eeg *= 2
    np.testing.assert_allclose(
        sa.extract_features(sa.WelchBandPower(), night, cache_dir=tmp_path), 4 * before
    )


def test_steps_that_learn_stay_inside_the_folds(nights):
    class Mine(sa.WelchBandPower):
        pass

    rest = StandardScaler(), LogisticRegression()
    fixed, after = split_stateless(make_pipeline(sa.Epocher(), sa.WelchBandPower(), *rest))
    assert (len(fixed), len(after)) == (2, 2)
    for front in [[sa.Standardize("training"), sa.WelchBandPower()], [Mine()], [sa.Epocher()]]:
        assert split_stateless(make_pipeline(*front, *rest))[0] is None
        with pytest.raises(ValueError, match="ending in a feature step"):
            sa.extract_features(make_pipeline(*front), nights)


def test_peak_memory_does_not_grow_with_the_cohort(tmp_path, write_edf, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    night = write_edf(sa.datasets.simulate_cohort(1, 1800, channels=["EEG"])[0], tmp_path / "n.edf")
    peaks = []
    for count in (2, 20):
        X = sa.make_epochs([night] * count)[0]
        tracemalloc.start()
        steps().fit_transform(X)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
