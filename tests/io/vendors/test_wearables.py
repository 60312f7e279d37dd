from datetime import datetime, timedelta

import numpy as np
import pytest

import sleepapnea as sa
from sleepapnea.io import FileWarning, FormatError

START, UNIX = datetime(2021, 3, 17, 23, 59, 50), 1616025590
RATE, PACKET = 130.04, 73
ECG = np.random.default_rng(0).integers(-900, 900, 100 * PACKET)
SECONDS = np.arange(len(ECG)) / RATE


def phone(second):
    return (START + timedelta(seconds=second)).isoformat(timespec="milliseconds")


def logger_ecg(rows=slice(None), sensor=SECONDS, late=0):
    lines = [
        f"{phone(stamp)};{599616 * 10**12 + round(own * 1e9)};{own * 1e3:.6f};{value}\n"
        for stamp, own, value in zip((SECONDS + late)[rows], sensor[rows], ECG[rows], strict=True)
    ]
    return "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]\n" + "".join(lines)


def ecglogger(rows=slice(None), seconds=SECONDS, scale=1000):
    lines = [
        f"{UNIX * 10**9 + round(second * 1e9)},{value / scale}"
        + ",60,998" * int(value > 890)
        + "\n"
        for second, value in zip(seconds[rows], ECG[rows], strict=True)
    ]
    return "time,ecg,hr,rr,marker\n" + "".join(lines)


def assert_ecg(path, kept=True, rate=RATE):
    night = sa.read_recording(path)
    assert abs(night.start - START) < timedelta(seconds=0.1)
    assert night.signals["ecg"].sfreq == pytest.approx(rate, abs=0.002)
    expected = np.where(kept, ECG / 1000, np.nan)
    np.testing.assert_allclose(night.signals["ecg"].data, expected, atol=1e-6)


@pytest.fixture
def kept():
    """Lose one packet, a long stretch, and a packet right after it."""
    return ~np.isin(np.arange(len(ECG)) // PACKET, [10, *range(30, 60), 61])


@pytest.mark.parametrize("write", [logger_ecg, ecglogger])
def test_lost_packets_are_missing_and_the_rate_is_the_sensors(text_file, kept, write):
    assert_ecg(text_file(write(kept)), kept)


def test_an_ecg_is_streamed_past_the_limit_of_other_text(text_file, monkeypatch):
    monkeypatch.setattr("sleepapnea.io.limits.read_whole.__defaults__", (1000,))
    monkeypatch.setattr("sleepapnea.io.text.read_lines.__defaults__", (None, 1000))
    monkeypatch.setattr("sleepapnea.io.vendors._stream._BLOCK_CHARACTERS", 5000)
    path = text_file(logger_ecg().replace(".", ",").replace("\n", "\r\n"))
    assert_ecg(path)
    monkeypatch.setattr("sleepapnea.io.limits.MAX_SAMPLES", 5000)
    with pytest.raises(FormatError, match="past the limit"):
        sa.read_recording(path)


def test_the_phones_clock_does_not_move_an_ecg(text_file):
    assert_ecg(text_file(logger_ecg(late=-3600 * (SECONDS > 20) + 3 * (SECONDS % 7 > 6))))


def test_the_phone_bridges_a_restart_of_the_sensor(text_file, kept):
    sensor = np.where(np.arange(len(ECG)) < 60 * PACKET, SECONDS + 500, SECONDS)
    with pytest.warns(FileWarning, match="restarts"):
        assert_ecg(text_file(logger_ecg(kept, sensor)), kept)


def test_unsteady_stamps_neither_drop_nor_add_samples(text_file):
    jitter = np.repeat(np.random.default_rng(0).uniform(0, 0.04, 100), PACKET)
    night = sa.read_recording(text_file(ecglogger(seconds=SECONDS + jitter, scale=1)))
    np.testing.assert_allclose(night.signals["ecg"].data, ECG / 1000, atol=1e-6)


def test_a_cut_last_line_is_left_out_and_a_bad_one_is_named(text_file):
    with pytest.warns(FileWarning, match="stopped while writing"):
        assert_ecg(text_file(logger_ecg() + "2021-03-18T00:00:46.140;5996"))
    lines = logger_ecg().split("\n")
    lines[4000] += "x"
    with pytest.raises(FormatError, match="line 4001"):
        sa.read_recording(text_file("\n".join(lines)))


def test_rows_with_part_of_a_time_are_left_out(text_file):
    lines = ecglogger().split("\n")
    lines.insert(1, "16160255")
    lines.insert(900, "596915384615,0.1")
    with pytest.warns(FileWarning, match="2 rows have only part"):
        assert_ecg(text_file("\n".join(lines)))


def test_ecgloggers_hourly_files_are_one_night(text_file, tmp_path):
    for name, rows in [("b", slice(3000)), ("a", slice(3000, None))]:
        text_file(ecglogger(rows), f"night/{name}.csv")
    text_file("", "night/empty.csv")
    assert_ecg(tmp_path / "night")
    (tmp_path / "night/empty.csv").unlink()
    assert [night.name for night in sa.read_cohort(tmp_path)] == ["night"]
    text_file(ecglogger(seconds=SECONDS + 86_400), "night/c.csv")
    assert [night.name for night in sa.read_cohort(tmp_path)] == ["a", "b", "c"]


def test_late_intervals_keep_their_order_on_the_night_that_clocks_go_back(text_file):
    intervals = np.random.default_rng(0).integers(800, 1100, 300)
    ends = np.cumsum(intervals) / 1000
    stamps = 7110 + ends + 3.5 * (np.arange(300) % 40 == 20)
    stamps -= 3600 * (stamps >= 7210)  # At 02:00.
    rows = [f"{phone(stamp)};{rr}\n" for stamp, rr in zip(stamps, intervals, strict=True)]
    with pytest.warns(FileWarning, match="back by an hour"):
        night = sa.read_recording(text_file("Phone timestamp;RR-interval [ms]\n" + "".join(rows)))
    np.testing.assert_allclose(np.diff(night.beats), intervals / 1000)


def test_a_run_of_blocked_pulse_intervals_is_a_gap(text_file):
    header = "Phone Data RX timestamp;PP-interval [ms];error estimate [ms];blocker;contact;contact"
    rows = [f"{phone(i)};1000;10;{int(40 <= i < 50 or i == 70)};1;1" for i in range(1, 100)]
    night = sa.read_recording(text_file("\n".join([header, *rows])))
    np.testing.assert_allclose(night.beats, [*range(40), *range(49, 100)])


def test_a_polar_session_is_one_night(text_file, tmp_path):
    text_file(logger_ecg(), "H10_1_ECG.txt")
    text_file(f"Phone timestamp;HR [bpm]\n{phone(0)};60\n{phone(1)};61\n", "H10_1_HR.txt")
    for name in ("H10_1_RR.txt", "H10_2_RR.txt"):
        text_file(f"Phone timestamp;RR-interval [ms]\n{phone(1)};990\n{phone(2)};980\n", name)
    assert [night.name for night in sa.read_cohort(tmp_path)] == ["H10_1_ECG", "H10_2_RR"]


def test_an_hrm_file_of_heart_rates_has_no_beats(text_file):
    text = "[Params]\nDate=20210317\nStartTime=23:59:50.0\nInterval={}\n[HRData]\n60\t0\n62\t0\n"
    night = sa.read_recording(text_file(text.format(5), "a.hrm"))
    assert (night.beats, night.start, night.signals["pulse"].sfreq) == (None, START, 0.2)
    with pytest.raises(FormatError, match="no heartbeats"):
        sa.read_recording(text_file(text.format(204), "a.hrm"))


def test_an_empatica_session_is_one_night(text_file, tmp_path):
    text_file(f"{UNIX}.00\n64.000000\n" + "1.5\n" * 64 * 12, "s1/BVP.csv")
    text_file(f"{UNIX + 10}.000000\n1.000000\n61.00\n62.50\n", "s1/HR.csv")
    text_file(f"{UNIX}.0, {UNIX}.0, {UNIX}.0\n32.0, 32.0, 32.0\n1,2,63\n", "s1/ACC.csv")
    text_file(f"{UNIX}.000000, IBI\n3.0,1.0\n3.75,0.75\n9.0,1.25\n", "s1/IBI.csv")
    text_file(f"{UNIX + 3}.25\n", "s1/tags.csv")
    [night] = sa.read_cohort(tmp_path)
    assert (night.name, night.start, night.duration) == ("s1", START, 12)
    assert night.channels == ["ACC x", "ACC y", "ACC z", "BVP", "HR"]
    np.testing.assert_array_equal(night.signals["HR"].data, [np.nan] * 10 + [61, 62.5])
    assert night.beats.tolist() == [2, 3, 3.75, 7.75, 9]
    text_file("", "s1/IBI.csv")
    assert sa.read_recording(tmp_path / "s1").beats is None


@pytest.mark.parametrize(
    ("rate", "unit", "samples"),
    [
        ("Messrate,511,5\u00a0Hertz", "Einheit,µV", "57,992\n-166,502\n12"),
        ('Fréquence,"511,5 hertz"', "Unité,µV", '"57,992"\n"\u2212166,502"\n12'),
        ("采样率,511.5赫兹", "单位,µV", "57.992\n-166.502\n12"),
    ],
)
def test_apples_ecg_in_any_language(text_file, rate, unit, samples):
    header = 'Name,Secret\nGeburt,"01.01.1990"\nDatum,2021-03-17 23:59:50 +0100\nGerät,"Watch6,7"'
    night = sa.read_recording(text_file(f"{header}\n{rate}\n\n\n{unit}\n\n{samples}\n"))
    assert (night.start, night.signals["ecg"].sfreq) == (START, 511.5)
    np.testing.assert_allclose(night.signals["ecg"].data, [0.057992, -0.166502, 0.012])
    assert "Secret" not in repr(vars(night))
