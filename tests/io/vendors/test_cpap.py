import gzip
import pickle
from datetime import datetime, timedelta

import numpy as np
import pytest

import sleepapnea as sa
from sleepapnea.io import FileWarning, FormatError

BED = datetime(2021, 3, 17, 23, 58)


def write(folder, kind, second, channels, records, seconds="60.00", reserved="EDF"):
    """Write one of a card's files. `channels` has labels and samples per record; gains are 1."""
    start, channels = BED + timedelta(seconds=second), [*channels, ("Crc16", 1)]
    n = len(channels)
    fields = [("0", 168), (f"{start:%d.%m.%y%H.%M.%S}", 16), (256 * (n + 1), 8), (reserved, 44)]
    fields += [(len(records), 8), (seconds, 8), (n, 4), *((label, 16) for label, _ in channels)]
    fields += [("", 88 * n), *[(-32768, 8)] * n, *[(32767, 8)] * n, *[(-32768, 8)] * n]
    fields += [*[(32767, 8)] * n, ("", 80 * n), *((size, 8) for _, size in channels), ("", 32 * n)]
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{start:%Y%m%d_%H%M%S}_{kind}.edf"
    header = "".join(str(value).ljust(size) for value, size in fields).encode()
    path.write_bytes(header + b"".join(record + b"\x34\x12" for record in records))
    return path


def session(folder, second, minutes, flow=1, spo2=-1):
    def records(*levels):
        return [b"".join(np.full(n, level, "<i2").tobytes() for level, n in levels)] * minutes

    write(folder, "PLD", second + 1, [("FlowLim.2s", 30)], records((0, 30)))
    write(
        folder,
        "SA2",
        second + 1,
        [("Pulse.1s", 60), ("SpO2.1s", 60)],
        records((-1, 60), (spo2, 60)),
    )
    return write(folder, "BRP", second, [("Flow.40ms", 1500)], records((flow, 1500)))


def log(folder, second, *events, kind="EVE"):
    texts = [
        f"+0\x14\x14\0+{e}\x15{n}\x14{text}\x14"
        for e, n, text in [(0, 0, "Recording starts"), *events]
    ]
    records = [text.encode().ljust(62, b"\0") for text in texts]
    return write(folder, kind, second, [("EDF Annotations", 31)], records, "0.00", "EDF+D")


def events(table):
    return table[["onset", "duration", "kind"]].to_numpy().tolist()


@pytest.fixture
def folder(tmp_path):
    """Sessions of 0-120 s and 300-480 s, with an oximeter in the second, and a false start."""
    folder = tmp_path / "card" / "DATALOG" / "20210317"
    session(folder, -900, 0)
    session(folder, 0, 2, flow=1)
    session(folder, 300, 3, flow=2, spo2=95)
    log(folder, -5, (75, 12, "Obstructive Apnea"), (105, 0, "Hypopnea"))
    log(folder, 294, (56, 14, "Central Apnea"), (106, 0, "Arousal"))
    log(folder, -5, (10, 0, "CSR Start"), kind="CSL")
    (folder / "20210317_235800_BRP.crc").write_bytes(bytes(8))
    return folder


def test_a_night_is_its_sessions_and_the_machines_events(folder):
    night = sa.read_recording(folder)
    assert (night.name, night.start, night.duration) == ("20210317", BED, 480)
    assert night.channels == ["Flow.40ms", "FlowLim.2s", "SpO2.1s"]
    assert night.metadata["cpap"] is True
    flow = np.repeat([1, np.nan, 2], np.array([120, 180, 180]) * 25)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(night)).signals["airflow"].data, flow)
    np.testing.assert_array_equal(night.signals["spo2"].data, np.repeat([np.nan, 95], [301, 179]))
    assert night.unscored.tolist() == [[120, 300]]
    assert events(night.events) == [
        [5, 0, "other"],
        [58, 12, "obstructive_apnea"],
        [90, 10, "hypopnea"],
        [336, 14, "central_apnea"],
        [400, 0, "rera"],
    ]
    assert sa.scoring.scored_ahi(night) == pytest.approx(3 / (300 / 3600))
    assert sa.make_epochs(night, 60)[1].tolist() == [1, 1, 1, 0, 0]


def test_a_compressed_backup_reads_the_same(folder):
    expected = sa.read_recording(folder)
    flow = expected.signals["airflow"].data
    for path in list(folder.glob("*.edf")):
        path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
        if "EVE" not in path.name:
            path.unlink()
    night = sa.read_recording(folder)
    np.testing.assert_array_equal(night.signals["airflow"].data, flow)
    assert events(night.events) == events(expected.events)


def test_sessions_without_a_log_are_unscored_never_normal(folder):
    first, second = sorted(folder.glob("*EVE.edf"))
    first.unlink()
    with pytest.warns(FileWarning, match="count as unscored"):
        assert sa.read_recording(folder).unscored.tolist() == [[0, 300]]
    second.write_bytes(second.read_bytes()[:300])
    with pytest.raises(FormatError, match=second.name):
        sa.read_recording(folder)
    second.unlink()
    assert sa.read_recording(folder).events is None
    log(folder, -5)
    assert sa.scoring.scored_ahi(sa.read_recording(folder)) == 0


def test_a_damaged_session_is_left_out_with_its_events(folder):
    next(folder.glob("*000300_BRP.edf")).write_bytes(b"junk")
    with pytest.warns(FileWarning, match="without this file"):
        night = sa.read_recording(folder)
    assert sa.scoring.scored_ahi(night) == pytest.approx(2 / (120 / 3600))


def test_a_clock_that_is_set_back_loses_no_session(tmp_path):
    session(tmp_path, 0, 30, flow=1)
    session(tmp_path, 600, 2, flow=2)
    log(tmp_path, -5)
    log(tmp_path, 595, (65, 10, "Apnea"))
    with pytest.warns(FileWarning, match="set back"):
        night = sa.read_recording(tmp_path)
    assert night.unscored.tolist() == [[1800, 4200]]
    assert events(night.events) == [[4250, 10, "apnea"]]


def test_a_card_is_one_persons_nights(folder):
    card = folder.parents[1]
    session(folder.with_name("20210318"), 86_400, 1)
    session(folder.with_name("20210319"), 2 * 86_400, 0)
    log(folder.with_name("20210319"), 2 * 86_400)
    write(card, "STR", 0, [("AHI", 1)], [bytes(2)] * 3, "86400.00").rename(card / "STR.edf")
    (card / "Identification.json").write_text("{}")
    nights = sa.read_cohort(card)
    assert [(n.name, n.subject) for n in nights] == [("20210317", "card"), ("20210318", "card")]
    assert nights[1].channels == ["Flow.40ms", "FlowLim.2s"]
    with pytest.raises(FormatError, match="summarises each day"):
        sa.read_recording(card / "STR.edf")
    with pytest.raises(FormatError, match="has no samples"):
        sa.read_recording(folder.with_name("20210319"))


def test_several_nights_in_one_folder_are_not_joined(tmp_path):
    session(tmp_path, 0, 1)
    session(tmp_path, 22 * 3600, 1)
    with pytest.raises(FormatError, match="2 nights"):
        sa.read_recording(tmp_path)


def test_one_session_with_its_log(folder):
    brp, eve = next(folder.glob("*235800_BRP.edf")), min(folder.glob("*EVE.edf"))
    night = sa.read_recording(brp, annotations=eve)
    assert events(night.events) == [[58, 12, "obstructive_apnea"], [90, 10, "hypopnea"]]
    assert night.metadata["cpap"] is True


DETAILS = """{}
2021-03-16T23:00:20,1615935600,Obstructive,20.00
2021-03-18T00:10:20,1616025480,ClearAirway,14.00
2021-03-18T00:03:00,1616025480,Apnea,12.00
2021-03-18T00:04:00,1616025480,VSnore2,300.00
2021-03-17T23:58:10,1616025480,Pressure,7.00
2021-03-18T03:00:00,1616036000,Hypopnea,0.00
2021-03-18T23:00:10,1616108400,Pressure,7.00
"""


@pytest.mark.parametrize(
    "header", ["DateTime,Session,Event,Data/Duration", "Datum/Zeit,Sitzung,Ereignis,Daten/Dauer"]
)
def test_oscar_gives_the_events_of_one_night_at_their_onsets(text_file, header):
    path = text_file(DETAILS.format(header))
    assert events(sa.read_events(path, start=BED)) == [
        [288, 12, "apnea"],
        [360, 0, "other"],
        [726, 14, "central_apnea"],
        [10_910, 10, "hypopnea"],
    ]
    assert sa.read_events(path, start=BED + timedelta(hours=23)).empty
    for start, cause in [
        (None, "start="),
        ("23:58:00", "several"),
        ("2021-04-01 23:00", "no sess"),
    ]:
        with pytest.raises(FormatError, match=cause):
            sa.read_events(path, start=start)


def test_oscars_summary_is_refused(text_file):
    header = "Date,Session Count,Start,End,Total Time,AHI" + ",A Count" * 9
    row = "2021-03-17,1,2021-03-17T23:58:00,2021-03-18T06:00:00,06:02:00,1.200" + ",0" * 9
    with pytest.raises(FormatError, match="Details"):
        sa.read_events(text_file(f"{header}\n{row}\n"))
