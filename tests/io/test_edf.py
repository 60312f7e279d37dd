import gzip
import pickle
import subprocess
import sys
import tracemalloc
from datetime import date, datetime, time

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sleepapnea as sa
from sleepapnea.data.signal import signal_fingerprint
from sleepapnea.io import FileWarning, FormatError

SPO2 = 90 + np.arange(60) % 9


@pytest.mark.filterwarnings("ignore:.*are unknown, and are kept")
def test_every_real_file_equals_edfio(data_dir):
    paths = sorted(data_dir.rglob("*.[eb]df"))
    assert len(paths) >= 16
    for path in paths:
        night = sa.read_recording(path)
        edf = (edfio.read_edf if path.suffix == ".edf" else edfio.read_bdf)(path)
        assert night.channels == [signal.label for signal in edf.signals]
        for ours, theirs in zip(night.signals.values(), edf.signals, strict=True):
            assert ours.sfreq == theirs.sampling_frequency
            assert_allclose(ours.data, theirs.data, atol=1e-8)
        if night.signals and edf.annotations:
            notes = night.metadata["notes"]
            assert sorted(notes["label"]) == sorted(note.text for note in edf.annotations)
            assert_allclose(notes["onset"], [note.onset for note in edf.annotations], atol=1e-6)


def test_each_channel_keeps_its_rate_and_values(edf_file):
    night = sa.read_recording(edf_file(name="night.rec"))
    assert [signal.sfreq for signal in night.signals.values()] == [256, 1]
    assert_allclose(night.signals["spo2"].data, SPO2, atol=1e-3)
    assert (night.duration, night.start) == (60, datetime(2024, 3, 1, 23, 59, 30))


@pytest.mark.parametrize("query", ["C3-A2", "C3A2", "c3-m2", "eeg", "EEG C3-M2"])
def test_a_lead_has_many_spellings(edf_file, query):
    assert sa.read_recording(edf_file(), channels=query).channels == ["EEG C3-M2"]


def test_an_unknown_channel_lists_those_present(edf_file):
    with pytest.raises(ValueError, match=r"night.edf has no channel 'ecg'.*SaO2"):
        sa.read_recording(edf_file(), ["ecg"])


def test_other_channels_cost_no_memory(edf_file):
    eeg = np.random.default_rng(0).normal(0, 20, 3600 * 256)
    path = edf_file([("C3", eeg, 256, "uV"), ("C4", eeg, 256, "uV"), ("SpO2", [95] * 3600, 1, "%")])
    tracemalloc.start()
    assert len(sa.read_recording(path).signals["SpO2"].data) == 3600
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 5


def test_a_signal_pickles_as_a_reference_that_notices_edits(edf_file, monkeypatch, tmp_path):
    monkeypatch.chdir(edf_file().parent)
    signal = sa.read_recording("night.edf").signals["eeg"]
    monkeypatch.chdir(tmp_path.parent)
    blob, before = pickle.dumps(signal), signal_fingerprint(signal)[0][0]
    assert len(blob) < 3000
    assert_array_equal(pickle.loads(blob).data, signal.data)
    (tmp_path / "night.edf").write_bytes((tmp_path / "night.edf").read_bytes()[:2000])
    assert signal_fingerprint(signal)[0][0] != before
    with pytest.raises(FormatError, match="shorter since it was opened"):
        _ = signal.data


def test_reading_imports_nothing_heavy(edf_file):
    code = (
        "import sys, sleepapnea as sa; sa.read_recording(sys.argv[1]).signals['eeg'].data;"
        "print(sorted({'wfdb', 'scipy', 'sklearn', 'numba', 'openpyxl'} & set(sys.modules)))"
    )
    run = subprocess.run([sys.executable, "-c", code, edf_file()], capture_output=True, text=True)
    assert run.stdout.strip() == "[]", run.stderr


def test_the_patient_is_never_named(edf_file):
    blob = pickle.dumps(sa.read_recording(edf_file()))
    assert b"Secret" not in blob and b"4711" not in blob


@pytest.mark.parametrize(
    "field, value", [("digital_max", b"-32768"), ("physical_max", b""), ("physical_max", b"n/a")]
)
def test_a_broken_channel_blocks_no_other(edf_file, patch, field, value):
    path = patch(edf_file(), field, value)
    assert_allclose(sa.read_recording(path, "spo2").signals["SaO2"].data, SPO2, atol=1e-3)
    with pytest.warns(FileWarning, match="'EEG C3-M2' is left out"):
        assert sa.read_recording(path).channels == ["SaO2"]
    with pytest.raises(FormatError, match="minimum and maximum"):
        sa.read_recording(path, "eeg")


def test_duplicate_labels_are_numbered(edf_file):
    path = edf_file([("EEG", [0, 9], 1, "uV"), ("EEG", [5, 7], 1, "uV"), ("", [1, 2], 1, "")])
    assert sa.read_recording(path).channels == ["EEG #1", "EEG #2", "channel 3"]
    assert_allclose(sa.read_recording(path, "EEG #2").signals["eeg"].data, [5, 7])
    with pytest.raises(ValueError, match=r"ambiguous.*'EEG #1', 'EEG #2'"):
        sa.read_recording(path, "EEG")


@pytest.mark.parametrize(
    "field, value, start",
    [
        ("date", b"00.00.00", datetime(1985, 1, 1, 23, 59, 30)),
        ("date", b"1/3/24", datetime(2024, 3, 1, 23, 59, 30)),
        ("time", b"23:10:60", datetime(2024, 3, 1, 23, 10, 59)),
        ("time", b"", None),
        ("patient", b"M\xfcller \0\xff\n", datetime(2024, 3, 1, 23, 59, 30)),
        ("duration", b"1,0", datetime(2024, 3, 1, 23, 59, 30)),
    ],
)
def test_odd_header_fields_load(edf_file, patch, field, value, start):
    night = sa.read_recording(patch(edf_file(), field, value))
    assert (night.start, night.duration) == (start, 60)


@pytest.mark.parametrize(
    "records, change, seconds, cause",
    [
        (b"60", -700, 58, "shorter.*truncated"),
        (b"60", 100, 60, "longer.*100 bytes"),
        (b"40", 0, 60, "longer"),
        (b"0", 0, 60, "longer"),
        (b"-1", -1, 59, "-1"),
    ],
)
def test_a_wrong_length_reads_what_is_whole(edf_file, patch, records, change, seconds, cause):
    path = patch(edf_file(), "records", records)
    path.write_bytes((path.read_bytes() + bytes(100))[: path.stat().st_size + change])
    with pytest.warns(FileWarning, match=cause):
        night = sa.read_recording(path)
    assert_allclose(night.signals["SaO2"].data, SPO2[:seconds], atol=1e-3)


def test_a_header_that_claims_terabytes_is_refused(edf_file, patch):
    path = patch(patch(edf_file(), "records", b"99999999"), "samples", b"99999")
    with pytest.raises(FormatError, match="past the limit"):
        sa.read_recording(path)


def with_gap(path, patch, mark, onsets):
    raw = patch(path, "reserved", mark).read_bytes()
    for old, new in onsets.items():
        raw = raw.replace(b"+%d\x14\x14" % old, b"+%d\x14\x14" % new)
    path.write_bytes(raw)
    return path


def test_gaps_are_missing_and_unscored_and_events_stay(edf_file, patch):
    path = edf_file(notes=[(75, 10, "Hypopnea")])
    with_gap(path, patch, b"EDF+D", {second: second + 30 for second in range(30, 60)})
    night = sa.read_recording(path)
    expected = np.r_[SPO2[:30], [np.nan] * 30, SPO2[30:]]
    assert_allclose(night.signals["SaO2"].data, expected, atol=1e-3)
    assert_array_equal(np.isnan(night.signals["eeg"].data), np.repeat(np.isnan(expected), 256))
    X, y, _ = sa.make_epochs(night)
    assert (len(X), y.tolist(), night.events["onset"][0]) == (2, [0, 1], 75)


def test_gaps_in_a_file_marked_continuous_are_found(edf_file, patch):
    path = with_gap(edf_file(notes=[]), patch, b"EDF+C", {59: 69})
    with pytest.warns(FileWarning, match="time stamps have gaps"):
        assert sa.read_recording(path).duration == 70


def test_overlapping_records_are_refused(edf_file, patch):
    with pytest.raises(FormatError, match="overlap"):
        sa.read_recording(with_gap(edf_file(notes=[]), patch, b"EDF+D", {40: 20}))


def test_a_technicians_notes_do_not_make_a_night_normal(edf_file):
    path = edf_file(notes=[(1, None, "Lights off"), (0, 60, "Sleep stage N2")])
    night = sa.read_recording(path)
    assert night.events is None
    assert night.metadata["notes"]["label"].tolist() == ["Lights off"]
    assert night.stages.to_numpy().tolist() == [[0, 60, "N2"]]
    assert sa.make_epochs(sa.read_recording(path, scored=True))[1].tolist() == [0, 0]
    with pytest.warns(FileWarning, match="may never have been scored"):
        sa.read_events(path)


def test_events_may_overlap_or_run_past_the_end(edf_file):
    notes = [(5, 10, "Central Apnea"), (8, 8, "Hypopnea"), (48, 30, "OA"), (70, 10, "OA")]
    with pytest.warns(FileWarning, match="1 of 4 annotations lie outside"):
        night = sa.read_recording(edf_file(notes=notes))
    assert night.events["duration"].tolist() == [10, 8, 30]
    assert sa.make_epochs(night, min_overlap=11)[1].tolist() == [0, 1]


def test_cropping_keeps_samples_and_labels_aligned(edf_file):
    night = sa.read_recording(edf_file(notes=[(45, 10, "Hypopnea")])).crop(30)
    assert_allclose(night.signals["SaO2"].data, SPO2[30:], atol=1e-3)
    assert (night.events["onset"][0], night.start) == (15, datetime(2024, 3, 2))


def test_a_scoring_file_with_its_own_start_is_shifted(edf_file):
    notes = [(5, 10, "Hypopnea")]
    scoring = edf_file([], notes, "scoring.edf", time(0, 0, 10), date(2024, 3, 2))
    assert sa.read_recording(edf_file(), annotations=scoring).events["onset"].tolist() == [45]
    other = edf_file([], notes, "other.edf", time(22, 0), date(2024, 5, 2))
    with pytest.raises(FormatError, match="one night"):
        sa.read_recording(edf_file(), annotations=other)


def test_an_event_in_two_files_counts_once(edf_file, text_file):
    path = edf_file(notes=[(5, 10, "Hypopnea")])
    same = text_file("onset,duration,event\n5,10,HYP\n")
    assert len(sa.read_recording(path, annotations=same).events) == 1
    with pytest.warns(FileWarning, match="second scoring"):
        sa.read_recording(path, annotations=text_file("onset,duration,event\n6,10,HYP\n"))


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("a.edf", "", "is empty"),
        ("a.edf", "hello " * 100, "not EDF"),
        ("a.edf", "version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        ("a.bin", "\0\1\2\3\4\5", "no supported format"),
    ],
)
def test_other_files_are_refused_by_name(text_file, name, content, message):
    with pytest.raises(FormatError, match=f"{name}.*{message}"):
        sa.read_recording(text_file(content, name))


def test_a_compressed_file_equals_the_plain_one(edf_file, tmp_path):
    plain = edf_file(notes=[(5, 12, "Hypopnea")])
    (packed := tmp_path / "packed/night.edf.gz").parent.mkdir()
    packed.write_bytes(raw := gzip.compress(plain.read_bytes()))
    (ours,), expected = sa.read_cohort(packed.parent), sa.read_recording(plain)
    assert (ours.name, ours.start) == ("night", expected.start)
    assert ours.events.equals(expected.events)
    for name, signal in expected.signals.items():
        np.testing.assert_array_equal(ours.signals[name].data, signal.data)
    packed.write_bytes(raw[: len(raw) // 2])
    with pytest.warns(FileWarning, match="shorter than its header"):
        part = sa.read_recording(packed).signals["eeg"].data
    np.testing.assert_array_equal(part, expected.signals["eeg"].data[: len(part)])


def test_a_file_that_unpacks_past_the_limit_is_refused(edf_file, tmp_path, monkeypatch):
    monkeypatch.setattr("sleepapnea.io.packed.MAX_UNPACKED_BYTES", 10_000)
    (tmp_path / "a.edf.gz").write_bytes(gzip.compress(edf_file().read_bytes()))
    with pytest.raises(FormatError, match="unpacks past the limit"):
        sa.read_recording(tmp_path / "a.edf.gz")


def test_records_of_no_length_may_have_a_sample_beside_their_annotations(edf_file, patch):
    path = edf_file([("Checksum", np.arange(60), 1, "")], [(5, 12, "Hypopnea")])
    patch(patch(path, "duration", b"0.00"), "reserved", b"EDF+D")
    assert sa.read_events(path).iloc[0].tolist() == [5, 12, "hypopnea", "Hypopnea"]
