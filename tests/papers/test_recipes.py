import numpy as np
import pytest
from sklearn.base import clone

import sleepapnea as sa
from sleepapnea.papers import PROTOCOLS

SYSTEMS = [(paper, system) for paper in PROTOCOLS for system in PROTOCOLS[paper].claims]
SYSTEMS = [pair for pair in SYSTEMS if pair[0] != "sleepnet-multimodal" or pair[1] == "sleepnet"]


def quick(pipeline):
    if isinstance(pipeline[-1], sa.KerasClassifier):
        pipeline[-1].set_params(epochs=1)
    return pipeline


def assert_predicts(pipeline, night, n_epochs):
    method = getattr(pipeline, "predict_proba", None) or pipeline.decision_function
    scores = method(night)
    assert len(scores) == n_epochs
    assert np.isfinite(scores).all()
    assert np.ptp(scores, axis=0).max() > 0


def slow_unless_main(systems):
    """Mark each paper's other networks, which differ from its main one only in their layers."""
    return [
        pytest.param(paper, system, marks=pytest.mark.slow)
        if system != next(iter(PROTOCOLS[paper].claims))
        and isinstance(PROTOCOLS[paper].recipe(system)[-1], sa.KerasClassifier)
        else (paper, system)
        for paper, system in systems
    ]


@pytest.mark.parametrize(("paper", "system"), slow_unless_main(SYSTEMS))
def test_every_system_runs_from_its_recipe(paper, system):
    protocol = PROTOCOLS[paper]
    options = {"channels": protocol.channels, "sfreq": protocol.sfreq, "ahi": 25}
    *training, new = sa.datasets.simulate_cohort(4, 20 * protocol.duration, **options)
    X, y, _ = protocol.make_epochs(training)
    pipeline = quick(protocol.recipe(system, small=True, random_state=0))
    assert_predicts(pipeline.fit(X, y), new, 20)


@pytest.fixture(scope="module")
def minutes():
    *training, new = sa.datasets.simulate_cohort(3, 1200, channels=["SpO2"], ahi=25)
    return *sa.make_epochs(training, 60)[:2], new


@pytest.mark.parametrize(
    ("paper", "system"), slow_unless_main(s for s in SYSTEMS if s[0] != "sleepnet-multimodal")
)
def test_every_system_runs_when_adapted(paper, system, minutes):
    X, y, new = minutes
    signal = ["heartbeat", "spo2"][SYSTEMS.index((paper, system)) % 2]
    pipeline = quick(PROTOCOLS[paper].recipe(system, signal=signal, random_state=0))
    assert_predicts(pipeline.fit(X, y), new, 20)


def test_adapted_recipes_refuse_what_they_cannot_do(minutes):
    with pytest.raises(ValueError, match="heartbeat"):
        sa.papers.siu(signal="ecg")
    with pytest.raises(ValueError, match="multimodal"):
        sa.papers.sleepnet(signal="spo2", multimodal=True)
    with pytest.raises(ValueError, match="60"):
        sa.papers.bonner("lda", signal="spo2").fit(*sa.make_epochs(minutes[2], 30)[:2])


@pytest.mark.parametrize(
    ("paper", "system"),
    [("siu", "cnn"), ("manoj", "knn"), ("heurdl", "heurdl"), ("sleepnet-multimodal", "sleepnet")],
)
def test_each_filters_edges_and_order_take_effect(paper, system):
    protocol = PROTOCOLS[paper]
    [night] = protocol.simulate(1, duration=60)
    steps = [step for step in protocol.recipe(system) if isinstance(step, sa.BandpassFilter)]
    assert steps

    def output(step):
        return np.concatenate([s.data for s in step.fit_transform(night).signals.values()])

    for step in steps:
        for change in [{"low": 2 * step.low}, {"high": step.high / 2}, {"order": 2}]:
            changed = clone(step).set_params(**change)
            if step.method == "fir" and "order" in change:
                continue  # Documented: the order is the Butterworth design's.
            assert not np.allclose(output(step), output(changed))


@pytest.mark.parametrize(
    ("paper", "shape"),
    [
        ("manoj", (6, 6000)),
        ("siu", (1, 26880)),
        ("sleepnet", (1, 6000)),
        ("sleepnet-multimodal", (3, 6000)),
        ("bonner", (1, 7500)),
        ("heurdl", (55,)),
    ],
)
def test_the_network_gets_rows_of_the_papers_shape(paper, shape):
    protocol = PROTOCOLS[paper]
    X, _, _ = protocol.make_epochs(protocol.simulate(1, duration=120))
    assert np.asarray(protocol.recipe()[:-1].fit_transform(X)).shape[1:] == shape


def test_heurdl_has_eleven_features_of_each_rhythm():
    X, _, _ = sa.make_epochs(PROTOCOLS["heurdl"].simulate(1, duration=120))
    table = sa.papers.heurdl()[:-2].set_output(transform="pandas").fit_transform(X)
    assert table.filter(like=":alpha_").shape == (4, 11)
    np.testing.assert_allclose(table.filter(like="relative_power").sum(axis=1), 1)


@pytest.mark.parametrize("name", ["wavelet", "ica", "adaptive"])
def test_sleepnets_denoising_steps_change_its_input(name):
    X, _, _ = sa.make_epochs(PROTOCOLS["sleepnet-multimodal"].simulate(1, duration=120), 60)
    plain, cleaned = (
        np.asarray(
            sa.papers.sleepnet(multimodal=True, denoise=d, random_state=0)[:-1].fit_transform(X)
        )
        for d in ([], name)
    )
    assert 0.01 < np.std(plain - cleaned) < 1


def test_unknown_systems_list_the_known():
    with pytest.raises(ValueError, match="rcnn2.*got 'cnn9'"):
        sa.papers.manoj("cnn9")


@pytest.mark.parametrize(
    ("paper", "sizes", "shares_people"),
    [
        ("manoj", [(700, 200)], False),
        ("siu", [(900, 100)], True),
        ("sleepnet", [(350, 105)], True),
        ("sleepnet-multimodal", [(450, 50)] * 10, False),
        ("heurdl", [(700, 300)], False),
    ],
)
def test_the_papers_own_splits(paper, sizes, shares_people):
    protocol = PROTOCOLS[paper]
    X, y, people = protocol.make_epochs(sa.datasets.simulate_cohort(10, 3000, channels=[]))
    folds = protocol.split(X, y, 0)
    assert [(len(train), len(test)) for train, test in folds] == sizes
    for train, test in folds:
        assert not set(train) & set(test)
        assert bool(set(people[train]) & set(people[test])) == shares_people


def test_sleepnets_text_splits_the_learning_set_against_the_test_records():
    nights = [sa.Recording(name, events=[], duration=120) for name in ("a01", "x01", "c01")]
    X, y, _ = sa.make_epochs(nights, 60)
    [(train, test)] = PROTOCOLS["sleepnet"].split(X, y, 0)
    assert (train.tolist(), test.tolist()) == ([0, 1, 4, 5], [2, 3])


def test_sleepnet_and_its_baselines_train_for_120_epochs():
    assert {sa.papers.sleepnet(name)[-1].epochs for name in PROTOCOLS["sleepnet"].claims} == {120}


def test_bonners_split_has_the_papers_test_set(data_dir):
    protocol = PROTOCOLS["bonner"]
    nights = protocol.load(data_dir / "slpdb", channels=[], **protocol.split_options)
    X, y, _ = protocol.make_epochs(nights)
    [(train, test)] = protocol.split(X, y, 0)
    assert np.bincount(y[test]).tolist() == [903 + 87, 102 + 127]
    assert set(X.records) - set(X.records[train]) == {"slp37", "slp41", "slp66"}
    assert len(set(X.subjects[train])) == 12 + 1
    with pytest.raises(ValueError, match="unlabelled_as_normal"):
        protocol.split(X[X.records != "slp41"], y, 0)


def test_sius_label_rule_gives_ucddbs_count(data_dir):
    protocol = PROTOCOLS["siu"]
    _, y, _ = protocol.make_epochs(protocol.load(data_dir / "ucddb", channels=[]))
    assert (len(y), y.sum()) == (20789, 3126)


@pytest.mark.parametrize(
    ("paper", "system"), [("siu", "cnn"), ("heurdl", "heurdl"), ("bonner", "lda")]
)
def test_the_single_channel_recipes_run_on_real_eeg(ucddb_eeg, paper, system):
    protocol = PROTOCOLS[paper]
    X, y, _ = protocol.make_epochs(ucddb_eeg[4:6])
    pipeline = quick(protocol.recipe(system, small=True, random_state=0)).fit(X[::3], y[::3])
    assert_predicts(pipeline, ucddb_eeg[0].crop(0, 600), 20)


def test_sleepnet_runs_on_real_ecg(data_dir):
    [labelled] = sa.datasets.load_apnea_ecg(data_dir / "apnea-ecg", records="a06", channels=[])
    folder = data_dir / "excerpts/apnea-ecg-ecg"
    signals = sa.read_recording(folder / "a06_from_3630s.edf").signals
    X, y, _ = sa.make_epochs(labelled.crop(3630, 4830).replace(signals=signals), 60)
    pipeline = quick(sa.papers.sleepnet(small=True, random_state=0)).fit(X, y)
    assert_predicts(pipeline, sa.read_recording(folder / "a01_from_3600s.edf"), 20)
