"""Files in other languages and layouts, and files of several products used together."""

import json
from datetime import datetime, time

import numpy as np
import pytest

import sleepapnea as sa
from sleepapnea.io import FileWarning, FormatError

MIDNIGHT = datetime(2021, 3, 17, 23, 59, 59)


@pytest.mark.parametrize(
    ("header", "before", "after", "encoding"),
    [
        (
            "Heure,Niveau d'oxygène,Pouls moyen,Mouvement",
            "17/03/2021 23:",
            "18/03/2021 00:",
            "utf8",
        ),
        ("Дата,Время,Сатурация,Пульс", "17.03.2021,23:", "18.03.2021,00:", "cp1251"),
        ("日期,时间,血氧,脉率", "2021/3/17,23:", "2021/3/18,00:", "gbk"),
        ("Time,SpO2,Pulse", "2021年3月17日 下午11:", "2021年3月18日 上午12:", "utf8"),
        ("Time,SpO2,Pulse", "2021. 3. 17. 오후 11:", "2021. 3. 18. 오전 12:", "utf8"),
        ("Date,Time,SpO2,Pulse", "2021-03-17,23:", "2021-03-17,00:", "utf8"),
    ],
)
def test_oximeters_across_midnight(text_file, header, before, after, encoding):
    rows = [f"{before}59:59,96,60", f"{after}00:00,95,61", f"{after}00:01,94,62"]
    night = sa.read_recording(text_file("\n".join([header, *rows, ""]), encoding=encoding))
    assert (night.start, night.signals["spo2"].data.tolist()) == (MIDNIGHT, [96, 95, 94])
    assert night.signals["pulse"].data.tolist() == [60, 61, 62]


@pytest.mark.parametrize(
    ("name", "stamp"),
    [("Time [hh:mm:ss.xxx]", "23:59:10.000"), ("Time", "下午11:59:10 3月 17 2021")],
)
def test_other_ways_to_write_an_onset(text_file, name, stamp):
    path = text_file(f"{name}\tEvent\tDuration[s]\n{stamp}\tHYPOPNEA\t12\n")
    assert sa.read_events(path, start="2021-03-17 23:59:00")["onset"].tolist() == [10]


def test_apples_twelve_hour_clock(text_file):
    header = "Recorded Date,2021-03-17 11:59:59 PM -0500\nSample Rate,512 hertz\nUnit,µV\n\n"
    assert sa.read_recording(text_file(header + "500.5\n-250.5\n")).start == MIDNIGHT


@pytest.mark.parametrize(("first", "start"), [("1.616025599e+09", MIDNIGHT), ("1.62E+09", None)])
def test_empaticas_header_with_exponents_is_no_sample(text_file, first, start):
    night = sa.read_recording(text_file(f"{first}\n6.40e+01\n1.5\n2.5\n", "BVP.csv"), sfreq=64)
    assert (night.start, night.signals["BVP"].data.tolist()) == (start, [1.5, 2.5])


def test_a_kind_in_one_column_and_its_type_in_another(text_file):
    rows = "10,12,Apnea,Central\n50,12,Hypopnea,Obstructive\n90,12,Apnea,Mixed\n"
    events = sa.read_events(text_file("Start,Duration,Type,Name\n" + rows))
    assert events["kind"].tolist() == ["central_apnea", "hypopnea", "mixed_apnea"]


@pytest.mark.parametrize("header", ["Onset\tDuration\tStage Hum", "onset_s\tduration_s\tstage_hum"])
def test_bids_with_reworded_headers(text_file, header):
    path = text_file(f"{header}\n0\t30\tW\n30\t30\tN2\n", "a.tsv")
    assert sa.read_stages(path)["stage"].tolist() == ["W", "N2"]


def test_epochs_with_a_measurement_are_no_signals(text_file):
    with pytest.raises(FormatError, match="events or epochs"):
        sa.read_recording(text_file("onset,duration,score,HR\n0,30,2,61\n30,30,2,62\n"))


@pytest.mark.parametrize(
    ("awake", "hours", "message"),
    [([], 1, "no time awake"), ([[10, 300]], 1, "no time awake"), ([[82_800, 83_000]], 3, "2.9 h")],
)
def test_shenzhen_reports_sleep_that_it_only_assumes(text_file, awake, hours, message):
    scoring = {"record_start": 80_000, "awake_intervals": awake, "events": []}
    path, spo2 = text_file(json.dumps(scoring), "a.json"), {"SpO2": np.full(hours * 3600, 96.0)}
    with pytest.warns(FileWarning, match=message):
        sa.from_arrays(spo2, 1, annotations=path, start="23:00:00")


def test_shenzhen_refuses_a_reversed_interval(text_file):
    scoring = {"record_start": 0, "awake_intervals": [[90, 60]], "events": []}
    with pytest.raises(FormatError, match="ends before it starts"):
        sa.read_stages(text_file(json.dumps(scoring), "a.json"))


def test_a_cpap_scores_only_the_time_for_which_it_ran(tmp_path, edf_file, text_file):
    checksum, clock = ("Crc16", np.arange(600), 1, ""), time(23, 10)
    flow = ("Flow.40ms", np.sin(np.arange(600 * 25) / 15), 25, "L/s")
    edf_file([flow, checksum], None, "20240301/20240301_231000_BRP.edf", clock)
    edf_file([checksum], [(60, 12, "Central Apnea")], "20240301/20240301_231000_EVE.edf", clock)
    ring = {"data": {"SpO2": np.full(4 * 3600, 96.0)}, "sfreq": 1, "start": "2024-03-01 23:00:00"}
    night = sa.from_arrays(**ring, annotations=tmp_path / "20240301")
    assert night.unscored.tolist() == [[0, 600], [1200, 4 * 3600]]
    assert sa.scoring.scored_ahi(night) == pytest.approx(6)
    details = "DateTime,Session,Event,Data/Duration\n2024-03-01T23:11:00,1709334600,Apnea,12\n"
    with pytest.warns(FileWarning, match="machine was off"):
        sa.from_arrays(**ring, annotations=text_file(details))


def test_a_table_among_other_nights_is_not_passed_over(tmp_path, text_file, edf_file):
    text_file("[Params]\nInterval=238\n[HRData]\n900\n950\n", "watch.hrm")
    text_file("Time,SpO2\n23:00:00,96\n23:00:01,95\n", "ring.csv")
    text_file("Name,Age\nA,40\n", "people.csv")
    assert [night.name for night in sa.read_cohort(tmp_path)] == ["ring", "watch"]
    edf_file()
    with pytest.warns(FileWarning, match="'ring.csv' may be nights"):
        sa.read_cohort(tmp_path)
