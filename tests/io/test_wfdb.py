import numpy as np
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal

import sleepapnea as sa
from sleepapnea.io import FileWarning, FormatError
from sleepapnea.io.wfdb.annotations import read_marks


@pytest.fixture
def record(tmp_path):
    def write(fmt="16", n=101, name="r", labels=("a", "b", "c")):
        k = len(labels)
        digital = np.random.default_rng(n).integers(-120, 120, (n, k))
        wfdb.wrsamp(
            name,
            100,
            ["NU"] * k,
            list(labels),
            d_signal=digital,
            fmt=[fmt] * k,
            adc_gain=[4.0] * k,
            baseline=[7] * k,
            write_dir=str(tmp_path),
        )
        return tmp_path / f"{name}.hea", (digital - 7) / 4

    return write


def test_every_real_record_equals_wfdb(data_dir):
    headers = sorted(data_dir.glob("formats/wfdb/*.hea"))
    assert len(headers) == 6
    for header in headers:
        night = sa.read_recording(header.with_suffix(""))
        theirs = wfdb.rdrecord(str(header.with_suffix("")), smooth_frames=False)
        assert night.channels == theirs.sig_name
        for i, signal in enumerate(night.signals.values()):
            assert signal.sfreq == theirs.fs * theirs.samps_per_frame[i]
            assert_allclose(signal.data, theirs.e_p_signal[i])


@pytest.mark.parametrize(
    "name",
    [
        "formats/wfdb/100.atr",
        "apnea-ecg/a01.qrs",
        "apnea-ecg/b02.apn",
        "slpdb/slp41.st",
        "slpdb/slp61.ecg",
        "cinc2018/tr03-0029.arousal",
    ],
)
def test_real_annotations_equal_wfdb(data_dir, name):
    path = data_dir / name
    ours = read_marks(path)
    theirs = wfdb.rdann(
        str(path.with_suffix("")), path.suffix[1:], return_label_elements=["label_store"]
    )
    assert ours.sfreq == theirs.fs
    assert_array_equal(ours.samples, theirs.sample)
    assert_array_equal(ours.codes, theirs.label_store)
    assert ours.texts == {i: text.strip("\0") for i, text in enumerate(theirs.aux_note) if text}


def test_annotations_by_suffix(data_dir):
    night = sa.read_recording(data_dir / "formats/wfdb/100.dat", annotations="atr")
    assert len(night.beats) == 2273 and night.events is None
    night = sa.read_recording(data_dir / "slpdb/slp01a", [], ["st", "ecg"])
    assert (len(night.stages), len(night.beats), night.events) == (240, 7806, None)
    assert sa.read_recording(data_dir / "slpdb/slp41", [], "st").labels is None
    with pytest.raises(FormatError, match="a label for each epoch"):
        sa.read_events(data_dir / "apnea-ecg/a01.apn")


@pytest.mark.parametrize("fmt", ["16", "212", "24", "32", "80", "516"])
@pytest.mark.parametrize("n", [100, 101])
def test_formats(record, fmt, n):
    header, expected = record(fmt, n)
    night = sa.read_recording(header)
    assert_allclose(np.transpose([signal.data for signal in night.signals.values()]), expected)


@pytest.mark.parametrize("fmt, whole", [("16", 50), ("212", 66), ("80", 100)])
def test_a_truncated_file_reads_what_is_whole(record, fmt, whole):
    header, expected = record(fmt, 200)
    data = header.with_suffix(".dat")
    data.write_bytes(data.read_bytes()[:301])
    with pytest.warns(FileWarning, match="shorter"):
        night = sa.read_recording(header)
    assert_allclose(night.signals["c"].data, expected[:whole, 2])


def test_a_longer_file_reads_what_is_whole(record):
    header, expected = record()
    header.write_text(header.read_text().replace("100 101", "100 40"))
    with pytest.warns(FileWarning, match="longer"):
        assert_allclose(sa.read_recording(header).signals["b"].data, expected[:, 1])


def test_a_missing_signal_file_matters_only_when_asked_for(record):
    header, _ = record()
    header.with_suffix(".dat").unlink()
    night = sa.read_recording(header)
    with pytest.raises(FileNotFoundError, match=r"r\.dat.*beside the header"):
        _ = night.signals["a"].data
    with pytest.raises(FileNotFoundError, match=r"r\.dat"):
        sa.read_recording(header, ["a"])


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-8-sig"])
def test_microvolts_are_not_read_as_volts(text_file, tmp_path, encoding):
    np.array([10, -32768, 30], "<i2").tofile(tmp_path / "r.dat")
    header = text_file("r 1 1 3\r\nr.dat 16 2/µV 16 0 0 0 0 EEG\r\n", "r.hea", encoding)
    assert_array_equal(sa.read_recording(header).signals["EEG"].data, [5, np.nan, 15])


def test_a_broken_gain_blocks_no_other_channel(record):
    header, expected = record()
    header.write_text(header.read_text().replace("4.0", "4,0", 1))
    assert_allclose(sa.read_recording(header, "b").signals["b"].data, expected[:, 1])
    with pytest.raises(FormatError, match="its gain is '4,0"):
        sa.read_recording(header, "a")


def test_segments_are_joined(record, text_file):
    _, first = record(name="s1", n=100)
    _, second = record(name="s2", n=50, labels=["b"])
    night = sa.read_recording(text_file("m/3 3 100 350\ns1 100\n~ 200\ns2 50\n", "m.hea"))
    assert_allclose(night.signals["b"].data, np.r_[first[:, 1], [np.nan] * 200, second[:, 0]])
    assert_allclose(night.signals["a"].data, np.r_[first[:, 0], [np.nan] * 250])
    assert night.unscored.tolist() == [[1, 3]]


def test_a_header_that_claims_terabytes_is_refused(text_file):
    with pytest.raises(FormatError, match="past the limit"):
        sa.read_recording(text_file("r 1 100 9000000000000\nr.dat 16\n", "r.hea"))


def test_paired_annotations_become_events(tmp_path):
    notes = ["N2", "(resp_hypopnea", "(arousal_rera", "resp_hypopnea)", "arousal_rera)"]
    samples = np.array([0, 100_000, 100_500, 101_200, 102_000])
    wfdb.wrann("r", "evt", samples, ['"'] * 5, aux_note=notes, fs=100, write_dir=str(tmp_path))
    path = (tmp_path / "r.evt").rename(tmp_path / "r.arousal")
    events = sa.read_events(path).iloc[:, :3].to_numpy().tolist()
    assert events == [[1000, 12, "hypopnea"], [1005, 15, "rera"]]
    assert sa.read_stages(path)["stage"].tolist() == ["N2"]
    path.write_bytes(path.read_bytes()[:-6])
    with pytest.raises(FormatError, match="cut short"):
        sa.read_events(path)


@pytest.mark.parametrize(
    "form, dtype, shift", [(61, ">i2", 0), (160, "<u2", 2**15), (80, "u1", 128)]
)
def test_other_byte_orders_and_offsets(tmp_path, form, dtype, shift):
    digital = np.array([[1, -2], [100, -100], [-7, 8]])
    (digital + shift).astype(dtype).tofile(tmp_path / "r.dat")
    lines = [f"r.dat {form} 10/NU 12 0 0 0 0 {name}\n" for name in "ab"]
    (tmp_path / "r.hea").write_text("r 2 1 3\n" + "".join(lines))
    np.testing.assert_allclose(
        sa.read_recording(tmp_path / "r").signals["b"].data, [-0.2, -10, 0.8]
    )
