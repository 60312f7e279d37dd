from dataclasses import replace

import numpy as np
import pytest

import sleepapnea as sa
from sleepapnea.detectors import Detection

CHANNELS = ["ECG", "SpO2", "Airflow", "Thorax", "Abdomen"]


@pytest.fixture(scope="module")
def full():
    """Two simulated hours of severe apnea, with everything."""
    return sa.datasets.simulate_cohort(1, 7200, channels=CHANNELS, ahi=45)[0]


@pytest.fixture(scope="module")
def raw(full):
    """The same night as a home recorder gives it."""
    return sa.Recording("raw", full.pick(["ECG", "SpO2"]).signals)


def dead(night, name, start=0, stop=np.inf):
    signal = night.signals[name]
    time = np.arange(len(signal)) / signal.sfreq
    data = np.where((time >= start) & (time < stop), 0, signal.data)
    return night.replace(signals={**night.signals, name: sa.Signal(data, signal.sfreq)})


def test_a_full_night_uses_every_source_and_says_so(full):
    score = sa.score_night(full)
    assert (score.source, score.time_basis, score.reason) == ("airflow", "sleep", None)
    assert list(score.estimates.index) == ["airflow", "combined", "oximetry", "heartbeat"]
    assert list(score.estimates["signal"]) == [
        "Airflow and SpO2",
        "SpO2 and beat times",
        "SpO2",
        "beat times",
    ]
    assert score.ahi_interval[0] < score.ahi < score.ahi_interval[1]
    assert score.severity == sa.scoring.severity(score.ahi)
    assert score.scored_ahi == sa.scoring.scored_ahi(full)
    assert score.minutes["probability"].equals(score.minutes["probability_combined"])
    assert score.ahi == pytest.approx(score.scored_ahi, rel=0.2)
    assert score.event_scores["f1"] > 0.8
    assert score.oximetry == sa.scoring.oximetry_indices(full)
    assert score.minutes["heart_rate"].mean() == pytest.approx(len(full.beats) / 120, rel=0.02)


@pytest.mark.parametrize("name", ["oximetry", "heartbeat"])
def test_the_figures_are_the_detectors(full, name):
    night, detector = full.replace(stages=None), sa.load_pretrained(name)
    score = sa.score_night(night, name)
    probability, usable = detector.predict_proba(night)[:, 1], detector.usable(night)
    np.testing.assert_allclose(score.minutes["probability"], np.where(usable, probability, np.nan))
    expected = detector.detect(night).estimate()
    assert (score.ahi, *score.ahi_interval) == pytest.approx(expected[:3], abs=0.051)
    assert score.severity_probabilities == expected.severity_probabilities
    events = score.events[score.events["source"] == "detector"]
    assert events["onset"].tolist() == detector.predict_events(night)["onset"].tolist() != []


def test_labels_choose_the_detectors_output(raw):
    night = raw.pick("SpO2")
    score = sa.score_night(night, labels="hugcdn-oxi")
    expected = sa.load_pretrained("oximetry", labels="hugcdn-oxi").predict_proba(night)[:, 1]
    np.testing.assert_allclose(score.minutes["probability"], expected)
    assert "hugcdn-oxi" in score.summary()


def test_any_object_that_detects_can_score(raw):
    class HalfTheNight:
        def detect(self, recording):
            return Detection("pipeline", np.zeros(120), np.arange(120) < 90, np.full(120, 0.5))

    score = sa.score_night(raw.pick("SpO2"), HalfTheNight())
    assert (score.ahi, score.hours) == (30, 1.5)


@pytest.mark.parametrize(
    ("probabilities", "expected"),
    [
        ([0.75, 0.2, 0.04, 0.01], "normal"),
        ([0.69, 0.3, 0.01, 0], "apnea cannot be ruled out"),
        ([0, 0.01, 0.28, 0.71], "severe"),
        ([0, 0.05, 0.3, 0.65], "moderate to severe"),
        ([0.1, 0.45, 0.37, 0.08], "mild to moderate"),
        ([0.1, 0.3, 0.35, 0.25], "mild to severe"),
        ([0.25, 0.25, 0.25, 0.25], "apnea cannot be ruled out"),
    ],
)
def test_a_class_is_named_only_when_it_is_probable(raw, probabilities, expected):
    score = sa.score_night(raw.pick("SpO2").crop(0, 2400))
    chances = dict(zip(score.severity_probabilities, probabilities, strict=True))
    score = replace(score, severity_probabilities=chances)
    assert score.summary().splitlines()[0].endswith(f"), {expected}")
    assert score.to_dict()["verdict"] == expected


@pytest.mark.parametrize("sfreq", [1 / 60, 1])
def test_spo2_once_a_minute_gets_no_score(full, sfreq):
    slow = sa.Signal(np.repeat(full.signals["SpO2"].data[::60], round(60 * sfreq)), sfreq)
    score = sa.score_night(sa.Recording("watch", {"SpO2": slow}))
    assert (score.severity, score.verdict) == (None, None)
    assert np.isnan(list(score.severity_probabilities.values())).all()
    assert "only every 60 s" in score.reason
    assert score.estimates.loc["oximetry", "usable"] == 0
    assert "ODI" not in score.summary()
    with_beats = sa.score_night(sa.Recording("watch", {"SpO2": slow}, beats=full.beats))
    assert with_beats.source == "heartbeat"
    assert "only every 60 s" in with_beats.summary()


@pytest.mark.parametrize(("seconds", "noted"), [(4, False), (8, True)])
def test_spo2_slower_than_4_seconds_gets_a_note(full, seconds, noted):
    slow = sa.Signal(full.signals["SpO2"].data[::seconds], 1 / seconds)
    score = sa.score_night(sa.Recording("ring", {"SpO2": slow}))
    assert score.ahi > 15
    assert ("ODI runs low" in score.summary()) == noted


@pytest.mark.parametrize(("minutes", "has_ahi"), [(20, True), (55, False)])
def test_fibrillation_is_noted_and_too_much_of_it_gets_no_score(full, minutes, has_ahi):
    chaos = np.cumsum(np.random.default_rng(0).uniform(0.4, 1.1, 8000))
    beats = np.r_[chaos[chaos < 60 * minutes], full.beats[full.beats > 60 * minutes]]
    score = sa.score_night(sa.Recording("n", beats=beats, duration=7200))
    assert np.isfinite(score.ahi) == has_ahi
    assert score.summary().count("atrial fibrillation") == 1
    assert score.minutes["usable"][:minutes].mean() < 0.1
    both = sa.score_night(sa.Recording("n", full.pick("SpO2").signals, beats=beats))
    assert both.source == ("combined" if has_ahi else "oximetry")


def cpap_flow():
    """Return two hours with 2 apneas, 4 falls of 60%, and 30 falls of 35%."""
    time = np.arange(72000) / 10
    size = np.ones(len(time))
    for i, left in enumerate([0] * 2 + [0.4] * 4 + [0.65] * 30):
        size[(time - 200 - 180 * i >= 0) & (time - 200 - 180 * i < 16)] = left
    return sa.Signal(size * np.sin(2 * np.pi * time / 4), 10)


@pytest.mark.parametrize(
    ("name", "metadata"), [("Flow.40ms", {}), ("CFLOW", {}), ("Flow", {"cpap": True})]
)
def test_flow_from_a_cpap_gives_the_ahi_under_treatment(name, metadata):
    score = sa.score_night(sa.Recording("n", {name: cpap_flow()}, metadata=metadata))
    assert (score.ahi, score.on_cpap) == (3, True)
    assert score.ahi_interval[1] < 12
    assert "AHI under CPAP treatment" in score.summary()
    assert "lower bound" not in score.summary()


def test_an_unplugged_cpap_channel_is_no_treatment():
    signals = {"CFLOW": sa.Signal(np.zeros(7200), 1), "Flow": cpap_flow()}
    score = sa.score_night(sa.Recording("n", signals))
    assert (score.ahi, score.on_cpap, score.unused_channels) == (1, False, ["CFLOW"])


def test_unused_channels_are_named(raw):
    extra = {"C3-M2": sa.Signal(np.zeros(10), 1), "Aux": sa.Signal(np.zeros(10), 1)}
    score = sa.score_night(raw.replace(signals={"SpO2": raw.signals["SpO2"], **extra}))
    assert "Channels not used: C3-M2, Aux" in score.summary()


def test_scored_events_never_enter_the_estimate(full):
    arousals = full.events[full.events["kind"] == "arousal"]
    assert sa.score_night(full).ahi == sa.score_night(full.replace(events=arousals)).ahi
    events_only = sa.score_night(full.replace(signals={}, beats=None))
    assert np.isnan(events_only.ahi)
    assert "no ECG, beat times, SpO2 or airflow" in events_only.reason
    assert events_only.scored_ahi == sa.scoring.scored_ahi(full)


def test_a_dead_oximeter_leaves_the_ecg(raw):
    score = sa.score_night(dead(raw, "SpO2"))
    assert score.source == "heartbeat"
    assert score.ahi == sa.score_night(raw.pick("ECG")).ahi > 0
    assert np.isnan(score.oximetry["odi3"])
    assert "SpO2 has too little usable time" in score.summary()


@pytest.mark.parametrize(("lost", "source"), [(3000, "combined"), (4000, "heartbeat")])
def test_beats_and_spo2_are_combined_while_each_has_an_ahi(raw, lost, source):
    score = sa.score_night(dead(raw, "SpO2", 0, lost))
    assert (score.source, score.hours) == (source, pytest.approx(2, abs=0.04))


@pytest.mark.parametrize(
    ("name", "lost", "source", "hours"),
    [
        ("SpO2", 1800, "airflow", 1.5),
        ("Airflow", 3000, "combined", 2),
    ],
)
def test_airflow_leads_while_it_and_spo2_have_two_thirds_of_the_time(
    full, name, lost, source, hours
):
    score = sa.score_night(dead(full.pick(["SpO2", "Airflow"]), name, 0, lost), use_stages=False)
    assert (score.source, score.hours) == (source, pytest.approx(hours, abs=0.04))


def test_with_little_spo2_airflow_is_a_lower_bound_over_the_whole_night(full):
    score = sa.score_night(dead(full.pick(["SpO2", "Airflow"]), "SpO2", 0, 3000), use_stages=False)
    assert score.estimates.loc["airflow", ["signal", "hours"]].tolist() == ["Airflow", 2]
    assert score.ahi == score.estimates.loc[["airflow", "combined"], "ahi"].max()
    assert "lower bound" in score.summary()


def test_dead_airflow_gives_no_burden_of_events_rather_than_zero(full):
    night = dead(sa.Recording("n", full.pick(["SpO2", "Airflow"]).signals), "Airflow")
    assert np.isnan(sa.score_night(night).oximetry["event_hypoxic_burden"])


def test_airflow_is_the_last_resort_and_a_lower_bound_without_spo2(full):
    score = sa.score_night(sa.Recording("flow", full.pick("Airflow").signals))
    assert score.source == "airflow"
    assert score.ahi < sa.scoring.scored_ahi(full.replace(stages=None)) < score.ahi_interval[1]
    assert "lower bound" in score.summary()


@pytest.mark.parametrize("name", ["SpO2", "ECG", "Airflow"])
def test_unusable_minutes_are_marked_and_left_out_of_the_hours(full, name):
    score = sa.score_night(dead(sa.Recording("n", full.pick(name).signals), name, 1800, 3600))
    lost = score.minutes[30:60]
    assert not lost["usable"].any()
    assert lost["probability"].isna().all()
    assert score.hours == pytest.approx(1.5, abs=0.06)
    assert score.hours == pytest.approx(score.minutes["usable"].sum() / 60)


@pytest.mark.parametrize("name", ["SpO2", "ECG", "Airflow"])
@pytest.mark.parametrize("start", [0, 2400])
def test_too_little_signal_gives_no_ahi_and_says_why(full, name, start):
    score = sa.score_night(dead(sa.Recording("n", full.pick(name).signals), name, start))
    assert np.isnan([score.ahi, *score.ahi_interval]).all()
    assert score.severity is None
    assert f"min from {name}, out of 120 min of recording. An AHI needs 60 min" in score.reason


@pytest.mark.parametrize("seconds", [0.5, 3, 61, 1200])
def test_a_short_recording_has_minutes_but_no_ahi(full, seconds):
    score = sa.score_night(full.replace(beats=None).crop(3000, 3000 + seconds))
    assert len(score.minutes) == np.ceil(seconds / 60)
    assert "Too little usable" in score.reason


def test_min_hours_allows_a_short_recording_but_never_an_empty_one(raw):
    assert sa.score_night(raw.crop(0, 1200), min_hours=0.25).hours == pytest.approx(1 / 3)
    assert np.isnan(sa.score_night(dead(raw.pick("SpO2"), "SpO2"), min_hours=0).ahi)


def test_the_hours_are_sleep_if_there_are_stages(full):
    night = full.pick("SpO2").replace(stages=["W"] * 61 + ["N2"] * 179, beats=None)
    asleep, whole = sa.score_night(night), sa.score_night(night, use_stages=False)
    assert (asleep.time_basis, asleep.hours) == ("sleep", pytest.approx(179 / 120, abs=0.02))
    assert asleep.minutes["counted_seconds"][29:32].tolist() == [0, 30, 60]
    assert (whole.time_basis, whole.hours) == ("recording", pytest.approx(2, abs=0.02))
    assert "usable sleep" in sa.score_night(night.replace(stages=["W"] * 240)).reason


def test_of_several_channels_the_working_one_is_used_unless_one_is_named(raw):
    ecg, spo2 = raw.signals.values()
    off = dead(dead(raw, "ECG"), "SpO2").signals
    signals = {"ECG I": off["ECG"], "ECG II": ecg, "SpO2": off["SpO2"], "SpO2 2": spo2}
    night = raw.replace(signals=signals)
    score = sa.score_night(night)
    assert score.channels == {"ecg": "ECG II", "spo2": "SpO2 2"}
    assert score.ahi == sa.score_night(raw).ahi
    assert "Used ECG II, in preference to ECG I." in score.notes
    assert np.isnan(sa.score_night(night, channels={"ecg": "ECG I", "spo2": "SpO2"}).ahi)


def test_a_channel_of_unknown_name_can_be_given_its_role(raw):
    night = raw.replace(signals={"Aux": raw.signals["SpO2"]})
    assert "['Aux']" in sa.score_night(night).reason
    assert (
        sa.score_night(night, channels={"spo2": "Aux"}).ahi == sa.score_night(raw.pick("SpO2")).ahi
    )


def test_an_ecg_too_slow_for_beats_does_not_cost_the_oximetry(raw):
    slow = sa.Signal(raw.signals["ECG"].data[::4], 25)
    score = sa.score_night(raw.replace(signals={**raw.signals, "ECG": slow}))
    assert score.source == "oximetry"
    assert "above 60 Hz" in score.summary()


def test_sources_that_disagree_are_pointed_out(full):
    calm = sa.datasets.simulate_cohort(1, 7200, channels=["SpO2"], ahi=0)[0]
    night = full.replace(signals={**full.signals, **calm.signals}, beats=None).pick(CHANNELS[1:])
    assert "The sources disagree: oximetry" in sa.score_night(night).summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "eeg"}, "Unknown model 'eeg'"),
        ({"model": "airflow"}, "has no airflow"),
        ({"channels": ["ECG"]}, "channels must map"),
        ({"channels": {"ecg": "V5"}}, "no channel 'V5'"),
        ({"labels": "mine"}, "labels must be one of"),
        ({"min_hours": -1}, "min_hours must be"),
    ],
)
def test_bad_arguments_say_what_to_do(raw, options, message):
    with pytest.raises(ValueError, match=message):
        sa.score_night(raw.crop(0, 60), **options)


def test_a_path_or_an_empty_recording_is_refused():
    with pytest.raises(TypeError, match="read_recording"):
        sa.score_night("night.edf")
    with pytest.raises(ValueError, match="is empty"):
        sa.score_night(sa.Recording("night"))


def test_a_sensor_that_misses_the_events_does_not_make_a_night_normal(full):
    steady = sa.Signal(np.sin(2 * np.pi * np.arange(72000) / 40), 10)
    score = sa.score_night(sa.Recording("n", {"Therm": steady, "SpO2": full.signals["SpO2"]}))
    assert (score.source, score.ahi, score.verdict) == ("airflow", 0, "apnea cannot be ruled out")
    assert score.ahi_interval[1] > score.oximetry["odi3"] > 15
    assert "The sources disagree" in score.summary()


def test_apneas_seen_in_the_airflow_outweigh_a_calm_heart(full):
    calm = np.cumsum(1 + 0.03 * np.sin(np.arange(7200) * 1.5) + 0.02 * np.sin(np.arange(7200) / 60))
    score = sa.score_night(sa.Recording("n", full.pick("Airflow").signals, beats=calm))
    assert score.estimates.loc["heartbeat", "ahi"] < score.ahi
    assert score.source == "airflow"
