import struct
from datetime import datetime, timedelta

import numpy as np
import pytest

import sleepapnea as sa
from sleepapnea.io import FileWarning, FormatError

START = datetime(2021, 3, 4, 22, 10, 8)
SPO2 = [96, 95, np.nan, 93, 92, 91, 90, 97]
PULSE = [60, 61, np.nan, 130, 64, 65, 66, 67]


def readings(no_spo2, no_pulse):
    pairs = zip(SPO2, PULSE, strict=True)
    return [(no_spo2, no_pulse) if np.isnan(spo2) else (spo2, pulse) for spo2, pulse in pairs]


def assert_night(path, step, start=START, n=8):
    night = sa.read_recording(path)
    assert (night.start, night.signals["spo2"].sfreq) == (start, 1 / step)
    np.testing.assert_array_equal(night.signals["spo2"].data, SPO2[:n])
    np.testing.assert_array_equal(night.signals["pulse"].data, PULSE[:n])
    return night


def wellue_csv(header, stamp="%H:%M:%S %b %d %Y", start=START):
    tail = ",0" * (header.rstrip(",").count(",") - 2)
    rows = [
        f"{start + timedelta(seconds=4 * i):{stamp}},{spo2},{pulse}{tail}"
        for i, (spo2, pulse) in enumerate(readings("--", "--"))
    ]
    return "\n".join([header, *rows]) + "\n"


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        ("Zeit,Sauerstoffgehalt,Pulsfrequenz,Bewegung,O2-Erinnerung,PR-Erinnerung", "utf-8"),
        ("Heure,Niveau d'oxygène,Fréquence du pouls,Mouvement", "cp1252"),
        ("时间,血氧,脉率,体动,血氧提醒,脉率提醒", "gbk"),
        ("時間,酸素レベル,脈拍数,体動", "utf-16"),
        ("Aika,Taso,Syke,Liike,", "utf-8-sig"),
    ],
)
def test_wellue_in_any_language(text_file, header, encoding):
    night = assert_night(text_file(wellue_csv(header), encoding=encoding), 4)
    assert night.channels[2] == "Motion"


def test_wellue_keeps_its_english_names(text_file):
    night = assert_night(text_file(wellue_csv("Time,Oxygen Level,Pulse Rate,Motion")), 4)
    assert night.channels == ["Oxygen Level", "Pulse Rate", "Motion"]


def test_columns_in_another_order_go_by_their_names(text_file):
    night = sa.read_recording(text_file(wellue_csv("Time,Pulse,SpO2,Motion")))
    assert (night.signals["pulse"].data[0], night.signals["spo2"].data[0]) == (96, 60)


@pytest.mark.parametrize("stamp", ["%H:%M:%S %d/%m/%Y", "%H:%M:%S %d März %Y"])
def test_the_name_settles_an_unclear_date(text_file, stamp):
    text = wellue_csv("Zeit,Sauerstoff,Puls,Bewegung", stamp)
    assert_night(text_file(text, "O2Ring _20210304221008.csv"), 4)
    with pytest.warns(FileWarning, match="only its time of day"):
        assert_night(text_file(text), 4, START.replace(1985, 1, 1))


def test_wellue_on_the_night_that_clocks_go_forward(text_file):
    start = datetime(2021, 3, 28, 1, 59, 44)
    text = wellue_csv("Czas,Tlen,Tętno,Ruch", start=start).replace("\n02:", "\n03:")
    with pytest.warns(FileWarning, match="forward"):
        assert_night(text_file(text), 4, start)


def wellue_binary(version=3, step=4, repeat=1):
    form, no_pulse = ("<BBx", 255) if version == 6 else ("<BHxx", 65535)
    rows = [struct.pack(form, *reading) for reading in readings(255, no_pulse)]
    size = 40 + sum(map(len, rows))
    header = struct.pack("<BBH5BIH", version, 0, *START.timetuple()[:6], size, 8 * step)
    return header.ljust(40, b"\0") + b"".join(row * repeat for row in rows)


@pytest.mark.parametrize(
    ("version", "step", "repeat"), [(3, 4, 1), (3, 4, 2), (5, 2, 1), (6, 1, 1)]
)
def test_wellue_binary(tmp_path, version, step, repeat):
    path, raw = tmp_path / "20210304221008", wellue_binary(version, step, repeat)
    path.write_bytes(raw)
    assert_night(path, step)
    path.write_bytes(raw[: 40 + (len(raw) - 40) * 6 // 8 + 1])
    with pytest.warns(FileWarning, match="truncated"):
        assert_night(path, step, n=6)


def test_a_binary_file_of_unknown_rate_is_refused(tmp_path):
    (tmp_path / "a.vld").write_bytes(wellue_binary(step=30))
    with pytest.raises(FormatError, match="fits no rate"):
        sa.read_recording(tmp_path / "a.vld")


def test_o2ring_s(tmp_path):
    body = bytes.fromhex("01030000000000000400")
    body += b"".join(struct.pack("BBx", *reading) for reading in readings(0, 255))
    clock = int((START - datetime(1970, 1, 1)).total_seconds())
    trailer = (bytes.fromhex("0000000048125ada") + struct.pack("<IIB", clock, 8, 1)).ljust(48)
    (tmp_path / "renamed.dat").write_bytes(body + trailer)
    assert_night(tmp_path / "renamed.dat", 1)
    for kept in (0, 30):
        (tmp_path / "20210304221008.dat").write_bytes(body + trailer[:kept])
        with pytest.warns(FileWarning, match="lacks its last part"):
            assert_night(tmp_path / "20210304221008.dat", 1)


def contec_binary(index=b"", year=2021):
    moment = struct.pack("<7I", year, *START.timetuple()[1:6], 8)
    rows = b"".join(index + bytes(reading) for reading in readings(127, 255))
    return bytes.fromhex("5803000001").ljust(0x420, b"\0") + moment + rows


@pytest.mark.parametrize("index", [b"", b"\x90\x01"])
def test_contec_binary_with_and_without_perfusion(tmp_path, index):
    path = tmp_path / "a.SpO2"
    path.write_bytes(contec_binary(index))
    assert_night(path, 1)
    path.write_bytes(contec_binary(index)[: -(2 + len(index))])
    with pytest.warns(FileWarning, match="truncated"):
        assert_night(path, 1, n=7)


def test_contec_without_a_calendar(tmp_path):
    (tmp_path / "a.spo2").write_bytes(contec_binary(year=0))
    assert_night(tmp_path / "a.spo2", 1, START.replace(1985, 1, 1))


def test_spo2_review_has_the_pulse_first(tmp_path):
    header = struct.pack("<4H", 64, 2, 8, 0) + "03/04/21 22:10:08".encode("utf-16-le")
    rows = b"".join(bytes(reading[::-1]) for reading in readings(0, 0))
    (tmp_path / "a.spoR").write_bytes(header.ljust(64, b"\0") + rows)
    assert_night(tmp_path / "a.spoR", 1)


def contec_csv(header):
    rows = [
        f"{START + timedelta(seconds=i):%Y-%m-%d, %H:%M:%S}, {spo2}, {pulse}"
        for i, (spo2, pulse) in enumerate(readings(127, 255))
    ]
    return "\r\n".join([header, *rows, ""])


@pytest.mark.parametrize(
    "header", ["DATE,TIME,SPO2,PULSE", "日期,时间,血氧,脉率", "Дата,Время,SpO2,ЧП"]
)
def test_contec_in_any_language(text_file, header):
    assert_night(text_file(contec_csv(header)), 1)


def test_other_numbers_in_that_layout_are_not_taken_for_spo2(text_file):
    night = sa.read_recording(text_file(contec_csv("Date,Time,Humidity,Noise")))
    assert night.channels == ["Humidity", "Noise"]


def test_a_folder_of_mixed_oximeters_is_a_cohort(tmp_path, text_file):
    (tmp_path / "a.vld").write_bytes(wellue_binary())
    (tmp_path / "b.SpO2").write_bytes(contec_binary())
    text_file(wellue_csv("Zeit,Sauerstoff,Puls,Bewegung"), "c.csv")
    assert [night.name for night in sa.read_cohort(tmp_path, ["spo2"])] == ["a", "b", "c"]
