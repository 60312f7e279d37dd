import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sleepapnea as sa


def labels(night, *args, **options):
    X, y, _ = sa.make_epochs([night], *args, **options)
    return dict(zip(X.onsets.tolist(), y.tolist(), strict=True))


def minutes(*kinds, duration=None):
    rows = [(60 * i, 60, kind) for i, kind in enumerate(kinds) if kind]
    return sa.Recording("n", labels=rows, duration=duration)


@pytest.mark.filterwarnings("ignore:Most apneas")
@given(
    st.lists(st.tuples(st.integers(-20, 320), st.integers(0, 70)), max_size=8),
    st.integers(1, 300),
    st.integers(0, 29),
)
def test_labels_equal_a_count_of_seconds(events, duration, min_overlap):
    night = sa.Recording("n", events=[(*event, "apnea") for event in events], duration=duration)
    apneic = [any(onset <= t < onset + length for onset, length in events) for t in range(duration)]
    expected = {t: int(sum(apneic[t : t + 30]) > min_overlap) for t in range(0, duration, 30)}
    assert labels(night, min_overlap=min_overlap) == expected


def test_targets():
    events = [
        (2, 12, "rera"),
        (32, 10, "rera"),
        (45, 10, "central_apnea"),
        (60, 11, "obstructive_apnea"),
        (75, 14, "hypopnea"),
        (95, 9, "arousal"),
        (100, 20, "desaturation"),
    ]
    night = sa.Recording("n", events=events, duration=120)
    names = {
        target: [classes[code] for code in labels(night, target=target).values()]
        for target, classes in sa.data.CLASS_NAMES.items()
    }
    assert names == {
        "binary": ["normal", "apnea", "apnea", "normal"],
        "three_class": ["rera", "apnea", "apnea", "normal"],
        "subtype": ["normal", "central_apnea", "hypopnea", "normal"],
    }


def test_unscored_time_is_never_a_negative():
    scored = sa.Recording("scored", events=[], duration=120, unscored=[(40, 45), (90, np.inf)])
    with pytest.warns(UserWarning, match="Nobody scored.*'blank'"):
        X, y, groups = sa.make_epochs([sa.Recording("blank", duration=120), scored])
    assert (X.onsets.tolist(), y.tolist(), set(groups)) == ([0, 60], [0, 0], {"scored"})


def test_groups_are_people():
    nights = [
        sa.Recording(name, events=[], duration=30, subject=subject)
        for name, subject in [("a1", "ann"), ("b", None), ("a2", "ann")]
    ]
    X, _, groups = sa.make_epochs(nights)
    assert (groups.tolist(), X.records.tolist()) == (["ann", "b", "ann"], ["a1", "b", "a2"])


def test_per_minute_labels_are_not_events():
    night = minutes("normal", "apnea", None, "normal", "normal", "apnea", duration=305)
    assert night.events is None
    assert labels(night, 60) == {0: 0, 60: 1, 180: 0, 240: 0, 300: 1}
    assert labels(night, 120) == {0: 1, 180: 0, 300: 1}
    for options in [{"duration": 30}, {"duration": 90}, {"duration": 60, "min_overlap": 10}]:
        with pytest.raises(ValueError, match="label for each 60 s, not events"):
            labels(night, **options)


def test_labels_are_followed_wherever_they_lie():
    def cut(rows, duration):
        return labels(sa.Recording("n", labels=rows), duration)

    assert cut([(0, 30, "normal"), (30, 20, "apnea")], 30) == {0: 0, 30: 1}
    assert cut([(0, 60, "normal"), (90, 60, "apnea"), (150, 60, "normal")], 60) == {
        0: 0,
        90: 1,
        150: 0,
    }
    onsets = np.arange(100) * 30 + 0.1
    assert len(cut([(t, (t + 30) - t, "normal") for t in onsets], 30)) == 100
    with pytest.warns(UserWarning, match="several lengths"):
        assert cut([(0, 120, "normal"), (120, 30, "apnea"), (150, 90, "normal")], 30) == {120: 1}


@pytest.mark.parametrize("event", [(35000, 15000, "apnea"), (35, 0, "apnea")])
def test_events_that_can_label_nothing_are_reported(event):
    with pytest.warns(UserWarning, match="Most apneas of 'n'.*in seconds"):
        labels(sa.Recording("n", events=[event], duration=90))


def test_the_longest_labels_that_fit_are_used():
    rows = [(0, 30, "apnea"), (30, 30, "normal"), (0, 60, "normal")]
    night = sa.Recording("n", labels=rows)
    assert (labels(night, 30), labels(night, 60)) == ({0: 1, 30: 0}, {0: 0})


def test_a_crop_off_the_grid_keeps_rows_on_their_labels():
    night = minutes("apnea", "normal", "apnea", "normal", "apnea")
    assert labels(night.crop(20.5, 270), 60) == {39.5: 0, 99.5: 1, 159.5: 0}


def test_wake_and_artefacts_can_be_left_out():
    eeg = np.random.default_rng(0).normal(size=(7, 3000))
    eeg[3, :400], eeg[4, :400], eeg[5, ::5], eeg[6, :10] = np.nan, 0.5, 9, np.nan
    signals = {"EEG": sa.Signal(eeg.ravel(), 100), "SpO2": sa.Signal(np.full(210, 97), 1)}
    night = sa.Recording("n", signals, events=[], stages=["N2", "W", "artefact"] + ["N2"] * 4)
    assert len(labels(night)) == 7
    assert list(labels(night, drop_wake=True)) == [0, 60, 90, 120, 150, 180]
    assert list(labels(night, drop_artefacts=True)) == [0, 30, 180]
    with pytest.raises(ValueError, match="no sleep stages"):
        labels(night.replace(stages=None), drop_wake=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"target": "ahi"}, "binary"), ({"min_overlap": 30}, "below"), ({"duration": 0}, "positive")],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        labels(minutes("normal"), **options)


def test_drop_wake_keeps_epochs_that_are_at_most_half_wake():
    # The five epochs hold 1, 15, 16, 30 and 0 s of wake. The last 10 s hold 6 s.
    wake = [(29, 16, "W"), (74, 46, "W"), (154, 6, "W")]
    night = sa.Recording("night", events=[], stages=wake, duration=160)
    assert sa.make_epochs(night, drop_wake=True)[0].onsets.tolist() == [0, 30, 120]


def test_min_overlap_cannot_be_negative():
    with pytest.raises(ValueError, match="at least 0"):
        labels(sa.Recording("n", events=[], duration=60), min_overlap=-0.5)


def test_min_overlap_holds_for_reras_too():
    night = sa.Recording("n", events=[(5, 10, "rera"), (35, 11, "rera")], duration=60)
    assert labels(night, target="three_class", min_overlap=10) == {0: 0, 30: 1}


def test_a_night_of_one_partial_label():
    assert labels(sa.Recording("n", labels=[(0, 20, "apnea")]), 60) == {0: 1}


def test_apneas_outside_the_night_are_reported_when_they_are_over_half():
    inside, before, after = (10, 15, "apnea"), (-20, 20, "apnea"), (60, 15, "apnea")
    assert labels(sa.Recording("n", events=[inside, after], duration=60)) == {0: 1, 30: 0}
    with pytest.warns(UserWarning, match="Most apneas"):
        labels(sa.Recording("n", events=[before, inside, after], duration=60))
