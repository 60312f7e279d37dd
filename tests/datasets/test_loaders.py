import shutil
from collections import Counter
from datetime import date, time

import edfio
import h5py
import numpy as np
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat

import sleepapnea as sa
from sleepapnea import datasets
from sleepapnea.datasets.registry import DATABASES
from sleepapnea.io import FileWarning


@pytest.fixture
def copy(data_dir, tmp_path):
    def files(*patterns):
        for pattern in patterns:
            for path in data_dir.glob(pattern):
                shutil.copyfile(path, tmp_path / path.name)
        return tmp_path

    return files


def counts(nights, duration, **options):
    _, y, groups = sa.make_epochs(nights, duration, **options)
    return len(y), y.sum(), len(set(groups))


def test_apnea_ecg_counts(data_dir):
    nights = datasets.load_apnea_ecg(data_dir / "apnea-ecg")
    assert (len(nights), *counts(nights, 60)) == (35, 17_045, 6514, 23)
    assert all(night.events is None for night in nights)
    assert (nights[0].metadata["ahi"], nights[20].metadata["ahi"]) == (69.6, 0.24)
    marks = wfdb.rdann(str(data_dir / "apnea-ecg/a01"), "qrs")
    assert_array_equal(nights[0].beats, marks.sample[np.array(marks.symbol) == "N"] / 100)


def test_apnea_ecg_sets_and_people(copy, tmp_path):
    copy("apnea-ecg/[abc]0[1-5]*.hea", "apnea-ecg/*.txt")
    for number in range(1, 36):
        (tmp_path / f"x{number:02}.hea").write_text("x 1 100 6000\nx.dat 16 200 12 0 0 0 0 ECG\n")
    assert len(datasets.load_apnea_ecg(tmp_path, records="breathing")) == 8
    test = datasets.load_apnea_ecg(tmp_path, records="test")
    assert all(night.labels is None for night in test)
    assert sum(night.subject[0] != "x" for night in test) == 25
    assert len({night.subject for night in test if night.subject[0] == "x"}) == 29 - 23
    assert test[30].metadata["ahi"] == 93.5
    with pytest.raises(ValueError, match=r"no record 'a99'.*'a01'"):
        datasets.load_apnea_ecg(tmp_path, records=["a99"])


def test_apnea_ecg_signals(copy):
    folder = copy("apnea-ecg/a01*", "apnea-ecg/a05*")
    with pytest.raises(FileNotFoundError, match=r"a01\.dat.*fetch_apnea_ecg.*channels=\[\]"):
        datasets.load_apnea_ecg(folder, channels=["ECG"])
    np.full(2_957_000, 100, "<i2").tofile(folder / "a01.dat")
    breathing = np.tile(np.array([1000, 2000, 3000, 97], "<i2"), (2_956_796, 1))
    breathing[5, 3] = 0
    breathing.tofile(folder / "a01r.dat")
    (night,) = datasets.load_apnea_ecg(folder, channels=["ecg", "airflow", "SpO2"])
    assert [(len(s), s.data[0], s.unit) for s in night.signals.values()] == [
        (2_957_000, 0.5, "mV"),
        (2_956_796, 0.15, ""),
        (2_956_796, 97, "%"),
    ]
    assert night.channels == ["ecg", "airflow", "SpO2"]
    assert np.flatnonzero(np.isnan(night.signals["SpO2"].data)).tolist() == [5]


def test_ucddb_counts(data_dir):
    nights = datasets.load_ucddb(data_dir / "ucddb", channels=[])
    assert counts(nights, 30) == (20_789, 4412, 25)
    assert counts(nights, 30, min_overlap=10)[1] == 3126
    kinds = Counter(kind for night in nights for kind in night.events["kind"])
    assert (kinds.pop("other"), kinds.total()) == (91 + 19, 3318)
    close = 0
    for night in nights:
        hours = night.stages["stage"].isin(["N1", "N2", "N3", "R"]).sum() / 120
        close += abs((night.events["kind"] != "other").sum() / hours - night.metadata["ahi"]) <= 1
    assert close == 23
    assert sum((night.stages["stage"] == "R").sum() for night in nights) == 3016
    assert nights[0].events["onset"][0] == 18 * 60 + 9  # From 00:11:04 to 00:29:13.


def test_a_database_that_is_split_between_levels_loads_whole(copy):
    folder = copy("ucddb/ucddb0*", "ucddb/*.xls")
    (inner := folder / "ucddb-1.0.0").mkdir()
    shutil.copy(folder / "SubjectDetails.xls", inner)
    for path in folder.glob("*_*.txt"):
        (shutil.copy if "002" in path.name else shutil.move)(path, inner)
    edfio.Edf([edfio.EdfSignal(np.arange(22_470.0), 1, label="Soud")]).write(inner / "ucddb002.rec")
    nights = datasets.load_ucddb(folder)
    assert (len(nights), nights[0].channels) == (25, ["Sound"])
    for spelling in ("Sound", "Soud"):
        (night,) = datasets.load_ucddb(folder, records="ucddb002", channels=[spelling])
        assert night.channels == [spelling]


@pytest.mark.parametrize("note", ["W", "N1"])
def test_a_cinc_night_without_events_is_unscored(copy, note):
    folder = copy("cinc2018/tr03-0005.hea")
    options = {"aux_note": [note], "fs": 200, "write_dir": str(folder)}
    wfdb.wrann("tr03-0005", "arousal", np.array([6000]), ['"'], **options)
    assert datasets.load_cinc2018(folder, channels=[])[0].events is None


def test_ucddb_signals(copy):
    folder = copy("ucddb/ucddb002*", "ucddb/*.xls")
    with pytest.raises(FileNotFoundError, match=r"ucddb002\.rec.*fetch_ucddb"):
        datasets.load_ucddb(folder, channels=["C3A2"])
    eeg = np.sin(np.arange(22_470 * 128))
    signals = [
        edfio.EdfSignal(eeg, 128, label="C3A2"),
        edfio.EdfSignal(np.full(22_470 * 8, 95.0), 8, label="SpO2", physical_range=(0, 100)),
    ]
    edfio.Edf(signals).write(folder / "ucddb002.rec")
    (night,) = datasets.load_ucddb(folder, channels=["C3-M2", "spo2"])
    assert night.channels == ["C3A2", "spo2"]
    assert_allclose(night.signals["C3A2"].data, eeg, atol=1e-4)
    assert counts([night], 30) == counts(datasets.load_ucddb(folder, channels=[]), 30)


def test_slpdb_counts(data_dir):
    nights = datasets.load_slpdb(data_dir / "slpdb")
    assert (len(nights), len({night.subject for night in nights})) == (18, 16)
    with pytest.warns(UserWarning, match=r"\['slp41', 'slp45'\]"):
        assert counts(nights, 30) == (8657, 3340, 14)
    assert {"W", "N1", "N2", "N3", "R", "artefact"} == {
        stage for night in nights for stage in night.stages["stage"]
    }
    nights = datasets.load_slpdb(data_dir / "slpdb", unlabelled_as_normal=True)
    assert counts(nights, 30) == (8657 + 780 + 760, 3340, 16)


def test_slpdb_signals(copy, data_dir):
    folder = copy("slpdb/slp41.st")
    digital = loadmat(data_dir / "excerpts/slpdb/slp41_first60s.mat")["val"].T
    layout = {"fmt": ["212"] * 7, "adc_gain": [1] * 7, "baseline": [0] * 7}
    wfdb.wrsamp(
        "slp41", 250, ["x"] * 7, list("abcdefg"), d_signal=digital, write_dir=str(folder), **layout
    )
    copy("slpdb/slp41.hea")
    with pytest.warns(FileWarning, match="shorter"):
        (night,) = datasets.load_slpdb(folder, channels=["eeg", "ecg"])
    assert night.signals["eeg"].unit == "uV"
    assert_allclose(night.signals["eeg"].data, digital[:, 2] / -25.680)
    assert_allclose(night.signals["ecg"].data, digital[:, 0] / -500)


def test_cinc2018_events_and_stages(data_dir):
    nights = datasets.load_cinc2018(data_dir / "cinc2018", channels=[])
    assert [night.duration * 200 for night in nights] == [5_147_000, 4_770_000, 5_720_000]
    expected = {"rera": 27, "central_apnea": 20, "obstructive_apnea": 9, "hypopnea": 14}
    assert Counter(nights[0].events["kind"]) == expected
    assert nights[0].unscored.tolist() == [[0, 360]]
    for night in nights:
        seconds = night.stages.groupby("stage")["duration"].sum()
        with h5py.File(data_dir / f"cinc2018/{night.name}-arousal.mat") as file:
            for ours, theirs in {"W": "wake", "N2": "nonrem2", "R": "rem"}.items():
                assert seconds[ours] * 200 == file[f"data/sleep_stages/{theirs}"][()].sum()


def test_cinc2018_target(data_dir):
    target = datasets.load_cinc2018_target(data_dir / "cinc2018", "tr03-0005")
    assert np.bincount(target + 1).tolist() == [2_605_102, 2_355_871, 186_027]


def test_cinc2018_signals(data_dir, tmp_path):
    folder = tmp_path / "training/tr03-0005"
    folder.mkdir(parents=True)
    for suffix in ("hea", "arousal"):
        shutil.copy(data_dir / f"cinc2018/tr03-0005.{suffix}", folder)
    digital = np.arange(13 * 1000, dtype=np.int16).reshape(13, -1)
    savemat(folder / "tr03-0005.mat", {"val": digital}, format="4")
    with pytest.warns(FileWarning, match="shorter"):
        (night,) = datasets.load_cinc2018(tmp_path, channels=["C3-A2", "spo2", "ecg"])
    assert_array_equal(night.signals["C3-M2"].data, digital[2])
    assert_allclose(night.signals["spo2"].data, (digital[11] + 32_768.0) / 655.35)
    assert_allclose(night.signals["ecg"].data, digital[12] / 1000)


def test_sleep_edf_is_staged_and_unscored(data_dir):
    nights = datasets.load_sleep_edf(data_dir / "sleep-edf")
    assert [night.subject for night in nights] == ["SC400", "SC400", "SC401", "SC401"]
    assert all(night.events is None and night.labels is None for night in nights)
    assert nights[0].duration == 79_500
    assert nights[0].stages.iloc[0].tolist() == [0, 30_630, "W"]
    assert "unknown" not in set(nights[0].stages["stage"])


def test_sleep_edf_signals(copy, data_dir):
    folder = copy("sleep-edf/SC4001*")
    with pytest.raises(FileNotFoundError, match=r"PSG\.edf is missing"):
        datasets.load_sleep_edf(folder, channels=["Fpz-Cz"])
    shutil.copy(data_dir / "formats/edfio/short_psg.edf", folder / "SC4001E0-PSG.edf")
    (night,) = datasets.load_sleep_edf(folder, records="SC4001E0", channels=["Fpz-Cz", "airflow"])
    assert [signal.sfreq for signal in night.signals.values()] == [100, 1]
    assert night.stages.to_numpy().tolist() == [[0, 300, "W"]]
    assert (night.start.date(), night.start.time()) == (date(1989, 4, 24), time(16, 13))


def test_oxi_people_and_labels(data_dir):
    folder = data_dir / "hugcdn2014-oxi"
    nights = {night.name: night for night in datasets.load_hugcdn_oxi(folder, channels=[])}
    assert len(nights) == 57
    assert [name for name, night in nights.items() if night.labels is None] == ["D23", "ND5"]
    labels = loadmat(folder / "LABELS/D2.mat")
    for key, seconds in [("salida_man", 30), ("salida_man_1m", 60)]:
        y = sa.make_epochs(nights["D2"], seconds)[1]
        assert len(y) == 298 * 60 // seconds
        assert_array_equal(y, labels[key][0, : len(y)])
    for night in nights.values():
        assert night.beats[0] < 2 and night.duration - night.beats[-1] < 10


def test_oxi_frames_line_up(data_dir):
    folder = data_dir / "hugcdn2014-oxi"
    (night,) = datasets.load_hugcdn_oxi(folder, records="D2")
    spo2, frames = night.signals["spo2"].data, loadmat(folder / "SAT/D2.mat")["SAT"][0]
    for k in (2, 100, 295):
        assert_array_equal(spo2[(k - 2) * 3000 : (k + 3) * 3000], frames[k].ravel())


def test_oxi_beats_keep_time_when_frames_lose_intervals(tmp_path):
    rng = np.random.default_rng(0)
    beats = np.cumsum(rng.uniform(0.7, 1.1, 8000))
    frames = np.empty(110, dtype=object)
    for k in range(110):
        intervals = np.diff(beats[(beats >= (k - 2) * 60) & (beats < (k + 3) * 60)]) * 1000
        lost = rng.random(len(intervals)) < (0.02 if k > 55 else 0)
        frames[k] = intervals[~lost] if 2 <= k < 108 else np.empty(0)
    for part in ("RR", "LABELS"):
        (tmp_path / part).mkdir()
    savemat(tmp_path / "RR/C1.mat", {"RR_notch_abs_pr_ada": frames})
    savemat(tmp_path / "LABELS/C1.mat", {"salida_man": [0] * 220, "salida_man_1m": [0] * 110})
    (night,) = datasets.load_hugcdn_oxi(tmp_path, channels=[])
    assert_allclose(np.diff(night.beats[:3500]), np.diff(beats[:3500]))
    # Every interval is unique, so it tells which true beat it ends in.
    true_time = dict(zip(np.diff(beats).round(9), beats[1:], strict=True))
    errors = night.beats[1:] - [true_time[value] for value in np.diff(night.beats).round(9)]
    assert np.abs(errors).max() < 8 and abs(np.median(errors[-1000:])) < 2.5


@pytest.mark.parametrize("name", DATABASES)
def test_a_wrong_folder_says_what_to_do(name, tmp_path):
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(FileNotFoundError, match="Download"):
            DATABASES[name].load(path)
