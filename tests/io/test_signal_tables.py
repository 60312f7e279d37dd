from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sleepapnea as sa
from sleepapnea.io import FileWarning, FormatError

CLEAN = "time,SpO2,Pulse\n0,96.5,60\n1,95,61\n2,94.5,62\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SPO2 = [96.5, 95, 94.5]


def stamped(*stamps, header="Time"):
    rows = [f"{stamp};{value}" for stamp, value in zip(stamps, SPO2, strict=True)]
    return "\n".join([f"{header};SpO2", *rows])


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(text_file, encoding):
    night = sa.read_recording(text_file(CLEAN.replace("Pulse", "EMG (µV)"), encoding=encoding))
    assert_array_equal(night.signals["SpO2"].data, SPO2)
    assert night.signals["EMG"].unit == "uV"


@pytest.mark.parametrize(
    "text",
    [
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "  "),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\r\n"),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.upper(),
        "# " + CLEAN + "# the end\n",
        "SpO2 report\nStart time,22:00:00\nDevice;X, rev. 2\n\n" + CLEAN,
        CLEAN.replace("Pulse\n", "Pulse\ns,%,bpm\n"),
        CLEAN.replace("\n1,", "\ntime,SpO2,Pulse\n1,"),
        'time,"SpO2 (%)",note\n0,"96,5",a\n1,95,"b, c"\n2,"94,5",\n',
        ",time_ms,spo2\n0,0,0.965\n1,1000,0.95\n2,2000,0.945\n",
        "time,SpO2\n2,94.5%\n1,95%\n0,96.5%\n",
        "timestamp,SpO2\n1709333999000,96.5\n1709334000000,95\n1709334001000,94.5\n",
        "Hour,Minute,Second,SpO2\n23,59,59,96.5\n0,0,0,95\n0,0,1,94.5\n",
        "'Elapsed time','SpO2'\n'hh:mm:ss.mmm','%'\n'0:00.0',96.5\n'0:01.0',95\n'0:02.0',94.5\n",
        "Zeit;Sauerstoffsättigung\n22:00:00;96,5\n22:00:01;95\n22:00:02;94,5\n",
        stamped("23:59:59", "00:00:00", "00:00:01"),
        stamped("23.59.59", "0.00.00", "0.00.01"),
        stamped("11:59:59 PM", "12:00:00 AM", "12:00:01 am"),
        stamped("2024-10-27T02:59:59+02:00", "2024-10-27T02:00:00+01:00", "2024-10-27T01:00:01Z"),
    ],
)
def test_the_same_table_as_people_save_it(text_file, text):
    signal = sa.read_recording(text_file(text)).signals["spo2"]
    assert signal.sfreq == 1
    assert_allclose(signal.data, SPO2)


@pytest.mark.parametrize(
    "first, second",
    [
        ("2024-03-01 {}", "2024-03-02 {}"),
        ("01/03/2024 {}", "02/03/2024 {}"),
        ("3/1/24 {}", "3/2/24 {}"),
        ("01.03.2024, {}", "02.03.2024, {}"),
        ("{} Mar 01 2024", "{} Mar 02 2024"),
        ("1-Mar-2024 {}", "2-Mar-2024 {}"),
    ],
)
def test_date_spellings(text_file, first, second):
    stamps = first.format("23:59:59"), second.format("00:00:00"), second.format("00:00:01")
    night = sa.read_recording(text_file(stamped(*stamps)))
    assert (night.start, night.duration) == (datetime(2024, 3, 1, 23, 59, 59), 3)


def test_an_ambiguous_date_is_not_guessed(text_file):
    path = text_file(stamped(*(f"01/03/2024 22:00:0{i}" for i in range(3))))
    with pytest.warns(FileWarning, match="day or the month first"):
        assert sa.read_recording(path).start == datetime(1985, 1, 1, 22)


@pytest.mark.parametrize(
    "text, message",
    [
        ("SpO2\n96\n95\n", "sfreq="),
        ("time,SpO2\n0,96,5\n1,95,5\n", "line 2 has 3 cells.*decimal"),
        ("time,SpO2\n0,96\n1,high\n2,95\n", "line 3, column 'SpO2': 'high'"),
        ("time;Flow\n0;1,234\n1;987\n", "'1,234' is ambiguous.*decimal="),
        ("RR\n812\n1.012\n", "'1.012' is ambiguous"),
        ("time,ECG\n0,1\n10,2\n20,3\n", r"time \(ms\)"),
        ("0,96\n1,95\n2,95\n", "no header"),
        ("0.8 812\n1.6 790\n", "no header"),
        ("time,SpO2\n", "no rows"),
        ('time,SpO2,"note\n0,96\n', "quote"),
        ("time,SpO2\n0,96\n1,95\n2,95\n1e9,95\n", "limit"),
        ("time,SpO2\n45352.5,96\n45352.50001,95\n", "serial date"),
        ('time,SpO2,note\n0,96,"a\n1,95,b\n2,95,c\n', "line 2: a quote is open"),
        (stamped("12:59:58", "12:59:59", "01:00:00"), "time goes back"),
        (stamped("10:01", "10:02", "10:03"), "hours and minutes, or minutes and seconds"),
        ("RR\n800\nNaN\n810\n", "line 3.*later beats"),
        ("RR\n14\n15\n", "does not fit RR intervals"),
        ("beats\n360\n700\n1050\n", "Name its unit"),
    ],
)
def test_what_is_ambiguous_is_named(text_file, text, message):
    with pytest.raises(FormatError, match=f"file.csv.*{message}"):
        sa.read_recording(text_file(text))


def test_decimal_settles_an_ambiguous_number(text_file):
    path = text_file("time;Flow\n0;1,234\n1;987\n")
    assert sa.read_recording(path, decimal=",").signals["Flow"].data[0] == 1.234
    assert sa.read_recording(path, decimal=".").signals["Flow"].data[0] == 1234


def test_an_unknown_code_page_is_reported(text_file):
    path = text_file("time,Tětina\n0,1\n1,2\n", encoding="cp1250")
    with pytest.warns(FileWarning, match="legacy code page.*line 1"):
        sa.read_recording(path)
    assert sa.read_recording(path, encoding="cp1250").channels == ["Tětina"]


def test_missing_rows_and_values_shift_nothing(text_file):
    path = text_file("t_s,SpO2\n2,96\n3,--\n4,95\n7,#N/A\n8,94\n")
    expected = [np.nan, np.nan, 96, np.nan, 95, np.nan, np.nan, np.nan, 94]
    assert_array_equal(sa.read_recording(path).signals["SpO2"].data, expected)
    night = sa.read_recording(text_file("NaN\n96\n#DIV/0!\n95\n"), "SpO2", sfreq=1)
    assert_array_equal(night.signals["SpO2"].data, [np.nan, 96, np.nan, 95])


@pytest.mark.parametrize("row, expected", [("", [96, 95]), (",", [96, np.nan, 95])])
def test_an_empty_row_without_times_is_reported(text_file, row, expected):
    with pytest.warns(FileWarning, match="line 3"):
        night = sa.read_recording(text_file(f"SpO2,Pulse\n96,60\n{row}\n95,60\n"), sfreq=1)
    assert_array_equal(night.signals["SpO2"].data, expected)


@pytest.mark.parametrize("end", ["3,9", "End of report\n"])
def test_a_last_row_that_is_not_whole_is_left_out(text_file, end):
    with pytest.warns(FileWarning, match="line 5.*not a whole row"):
        assert sa.read_recording(text_file(CLEAN + end)).duration == 3


def test_a_bad_column_blocks_no_other(text_file):
    night = sa.read_recording(text_file(CLEAN.replace("61", "err")), "spo2")
    assert_array_equal(night.signals["SpO2"].data, SPO2)


@pytest.mark.parametrize("sfreq, digits", [(256, 3), (128, 2), (0.25, 0), (12.5, 2), (1 / 3, 0)])
def test_rounded_times_give_the_true_rate(tmp_path, sfreq, digits):
    flow = np.arange(3000.0)
    table = pd.DataFrame({"time (s)": np.round(flow / sfreq, digits + (sfreq == 128)), "x": flow})
    table.to_csv(tmp_path / "a.csv", index=False)
    signal = sa.read_recording(tmp_path / "a.csv").signals["x"]
    assert signal.sfreq == sfreq
    assert_array_equal(signal.data, flow)


def test_jittered_times_lose_no_sample(tmp_path):
    times = np.arange(2000) + np.r_[0, np.random.default_rng(0).uniform(-0.2, 0.2, 1999)]
    pd.DataFrame({"time": times, "x": range(2000)}).to_csv(tmp_path / "a.csv", index=False)
    signal = sa.read_recording(tmp_path / "a.csv").signals["x"]
    assert signal.sfreq == 1
    assert_array_equal(signal.data, range(2000))


def test_coarse_times_need_the_rate(text_file):
    path = text_file("time,x\n" + "".join(f"22:00:0{i // 4},{i}\n" for i in range(12)))
    with pytest.raises(FormatError, match="sfreq="):
        sa.read_recording(path)
    assert_array_equal(sa.read_recording(path, sfreq=4).signals["x"].data, range(12))


def test_a_slower_column_keeps_its_own_rate(text_file):
    rows = "".join(f"{i / 4},{i},{'' if i % 4 else 95}\n" for i in range(48))
    night = sa.read_recording(text_file("time,Flow,SpO2\n" + rows))
    assert [(len(s), s.sfreq) for s in night.signals.values()] == [(48, 4), (12, 1)]


@pytest.mark.parametrize(
    "text",
    [
        "RR (ms)\n800\n1200\n750\n",
        "ibi\n0,8\n1,2\n0,75\n",
        "800\n1200\n750\n",
        "# Exported\n800\n1200\n750\n",
        "beat_time\n0\n0.8\n2\n2.75\n",
        "0\n0.8\n2\n2.75\n",
        "R peaks (ms)\n0\n800\n2000\n2750\n",
        "time,rr\n0.8,0.8\n2,1.2\n2.75,0.75\n",
        "Phone timestamp;RR-interval [ms]\n22:00:01;800\n22:00:02;1200\n22:00:03;750\n",
    ],
)
def test_intervals_and_beat_times(text_file, text):
    assert_allclose(sa.read_recording(text_file(text)).beats, [0, 0.8, 2, 2.75], atol=1e-9)


def test_a_gap_between_intervals_stays_a_gap(text_file):
    night = sa.read_recording(text_file("time,RR\n1,1000\n2,1000\n60,900\n"))
    assert_allclose(night.beats, [0, 1, 2, 59.1, 60])


def test_rr_beside_spo2_may_be_the_respiratory_rate(text_file):
    night = sa.read_recording(text_file("time,SpO2,RR\n0,96,14\n1,95,15\n"))
    assert (night.channels, night.beats) == (["SpO2", "RR"], None)


def test_real_oximetry_with_missing_rows(data_dir):
    path = data_dir / "excerpts/ucddb-spo2/ucddb020.csv"
    (loaded,) = sa.datasets.load_ucddb(data_dir / "ucddb", records="ucddb020")
    files = sorted(data_dir.glob("ucddb/ucddb020_*.txt"))
    night = sa.read_recording(path, annotations=files, start=loaded.start.time())
    table = pd.read_csv(path)
    spo2 = night.signals["spo2"].data
    assert_allclose(spo2[table["t_s"]], table["spo2"].where(table["spo2"].between(30, 100.5)))
    assert night.events.equals(loaded.events)
    assert night.stages["stage"].tolist() == loaded.stages["stage"].tolist()[: len(night.stages)]


def test_real_ecg_without_times(data_dir):
    for path in sorted(data_dir.glob("excerpts/apnea-ecg-ecg/*.csv")):
        night = sa.read_recording(path, sfreq=100)
        assert_array_equal(night.signals["ecg"].data, np.loadtxt(path, skiprows=1))


def wall_clock(first, second):
    """Return a minute of rows every 4 s from each of two moments."""
    moments = [np.datetime64(at) + 4 * i for at in (first, second) for i in range(15)]
    return "Time,SpO2\n" + "".join(f"{moment},95\n" for moment in moments)


@pytest.mark.parametrize(
    "first, second",
    [
        ("2021-11-07T01:59:00", "2021-11-07T01:00:00"),
        ("2021-03-28T01:59:00", "2021-03-28T03:00:00"),
    ],
)
def test_the_night_when_clocks_change(text_file, first, second):
    with pytest.warns(FileWarning, match="daylight saving"):
        night = sa.read_recording(text_file(wall_clock(first, second)))
    assert (night.duration, night.start.isoformat()) == (120, first)


def test_an_hours_pause_in_june_is_a_pause(text_file):
    night = sa.read_recording(text_file(wall_clock("2021-06-06T01:59:00", "2021-06-06T03:00:00")))
    assert night.duration == 3720


def test_codes_for_no_pulse_are_missing(text_file):
    night = sa.read_recording(text_file("Pulse\n60\n0\n255\n511\n65535\n-1\n180\n"), sfreq=1)
    np.testing.assert_array_equal(night.signals["pulse"].data, [60, *[np.nan] * 5, 180])


def test_heartbeats_keep_their_order_when_stamps_step_back(text_file):
    night = sa.read_recording(text_file("time,RR (ms)\n1,1000\n2.9,900\n2.1,1100\n4,1000\n"))
    np.testing.assert_allclose(np.diff(night.beats), [1, 0.9, 1.1, 1])


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("sub-1_task-sleep_events.tsv", "a\tb\tc\td"),
        ("night.tsv", "start_s\tlength_s\tfirst\texpert"),
        ("night.tsv", "time\tspan\tfirst\texpert"),
    ],
)
def test_a_table_of_epochs_is_not_taken_for_signals(text_file, name, header):
    rows = "".join(f"\n{30 * i}\t30\t{7680 * i}\t{i % 4}" for i in range(9))
    with pytest.raises(FormatError, match="seems to list events or epochs"):
        sa.read_recording(text_file(header + rows, name))


@pytest.mark.parametrize("header", ["时间,血氧,脉率", "Czas,Saturacja,Tętno"])
def test_clock_times_are_found_under_any_name(text_file, header):
    rows = "".join(f"\n2022-11-05 22:30:0{i},9{i},6{i}" for i in (0, 1, 2, 4))
    night = sa.read_recording(text_file(header + rows))
    np.testing.assert_array_equal(night.signals["spo2"].data, [90, 91, 92, np.nan, 94])
    assert night.signals["pulse"].data[0] == 60


def test_a_pulse_before_the_oxygen_is_not_taken_for_it(text_file):
    rows = "".join(f"\n22:30:0{i} Nov 05 2022,70,96,0" for i in range(4))
    night = sa.read_recording(text_file("Aika,Syke,Happitaso,Liike" + rows))
    assert night.channels == ["Syke", "Happitaso", "Liike"]
