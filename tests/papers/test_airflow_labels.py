import edfio
import numpy as np
import pytest

import sleepapnea as sa
from sleepapnea.papers import PROTOCOLS, label_from_airflow


def breathing(*falls, seconds=1500, sfreq=10, **options):
    time = np.arange(seconds * sfreq) / sfreq
    flow = np.sin(2 * np.pi * time / 4)
    for onset, length, left in falls:
        flow[(time >= onset) & (time < onset + length)] *= left
    return sa.Recording("n", {"Flow": sa.Signal(300 + 50 * flow, sfreq)}, **options)


@pytest.mark.parametrize(
    ("length", "left", "kinds"),
    [
        (20, 0.05, ["apnea"]),
        (20, 0.4, ["hypopnea"]),
        (20, 0.6, []),
        (6, 0, []),
        (100, 0, ["apnea"]),
    ],
)
def test_the_rule(length, left, kinds):
    events = label_from_airflow(breathing((300, length, left))).events
    assert events["kind"].tolist() == kinds
    np.testing.assert_allclose(
        events[["onset", "duration"]], [(300, length)] * len(kinds) or np.empty((0, 2)), atol=2
    )


def test_wake_gaps_and_a_lost_sensor_are_unscored():
    falls = (30, 20, 0), (300, 60, np.nan), (600, 300, 0)
    night = label_from_airflow(breathing(*falls, stages=["W"] * 3 + ["N2"] * 47))
    assert night.events.empty
    np.testing.assert_allclose(night.unscored, [(0, 90), (300, 360), (600, 900)], atol=2)


def test_derived_labels_agree_with_apnea_ecgs_scorers(data_dir):
    agreement = []
    for path in sorted((data_dir / "excerpts/apnea-ecg-breathing").glob("*.npz")):
        [night] = sa.datasets.load_apnea_ecg(
            data_dir / "apnea-ecg", records=path.stem[:3], channels=[]
        )
        with np.load(path) as file:
            derived = label_from_airflow(
                night.replace(signals={"Resp N": sa.Signal(file["resp_n"], 1)})
            )
        (X, y, _), (rows, ours, _) = sa.make_epochs(night, 60), sa.make_epochs(derived, 60)
        _, first, second = np.intersect1d(X.onsets, rows.onsets, return_indices=True)
        agreement += list(y[first] == ours[second])
    assert len(agreement) == 3840
    assert np.mean(agreement) == pytest.approx(0.952, abs=0.001)  # As the manual says.


def test_heurdls_protocol_labels_sleep_edf(data_dir, tmp_path):
    name = "SC4001EC-Hypnogram.edf"
    (tmp_path / name).symlink_to(data_dir / "sleep-edf" / name)
    flow = breathing((31000, 25, 0), seconds=33000, sfreq=1).signals["Flow"].data
    eeg = np.random.default_rng(0).normal(0, 20, 3300000)
    start = edfio.read_edf(tmp_path / name)
    signals = [
        edfio.EdfSignal(eeg, 100, label="EEG Fpz-Cz", physical_dimension="uV"),
        edfio.EdfSignal(flow, 1, label="Resp oro-nasal"),
    ]
    header = {"recording": edfio.Recording(startdate=start.startdate), "starttime": start.starttime}
    edfio.Edf(signals, **header).write(tmp_path / "SC4001E0-PSG.edf")
    (tmp_path / "ST7011JP-Hypnogram.edf").symlink_to(tmp_path / name)  # A study without airflow.
    [night] = PROTOCOLS["heurdl"].load(tmp_path)
    X, y, _ = PROTOCOLS["heurdl"].make_epochs([night])
    assert night.channels == ["EEG Fpz-Cz"]
    assert X.onsets[0] == 30630  # The hypnogram's first sleep.
    assert X.onsets[y == 1].tolist() == [30990, 31020]
