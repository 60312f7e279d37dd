"""The figures that the guide quotes. Run with -s to see them."""

import numpy as np
import pandas as pd
import pytest

import sleepapnea as sa
from sleepapnea.detectors.detection import AHI_PER_SHARE

BREATHING = {"Resp N": "resp_n", "Resp C": "resp_c", "Resp A": "resp_a", "SpO2": "spo2"}


@pytest.fixture(scope="module")
def ucddb(data_dir):
    return sa.datasets.load_ucddb(data_dir / "ucddb", channels=[])


@pytest.fixture(scope="module")
def apnea_ecg(data_dir):
    return sa.datasets.load_apnea_ecg(data_dir / "apnea-ecg", channels=[])


def test_the_rules_against_apnea_ecg(data_dir, apnea_ecg):
    rows = []
    for path in sorted((data_dir / "excerpts/apnea-ecg-breathing").glob("*.npz")):
        night = next(night for night in apnea_ecg if night.name == path.stem[:3])
        with np.load(path) as file:
            lead_in = np.full(int(file["t_s"][0]), np.nan)
            signals = {n: sa.Signal(np.r_[lead_in, file[key]], 1) for n, key in BREATHING.items()}
        score = sa.score_night(sa.Recording(night.name, signals), "airflow")
        assert score.ahi_interval[0] <= night.metadata["ahi"] <= score.ahi_interval[1]
        X, y, _ = sa.make_epochs(night, 60)
        found = score.minutes["probability"].reindex((X.onsets // 60).astype(int)) == 1
        kinds = score.events.loc[score.events["source"] == "airflow", "kind"]
        apneas, central = kinds.str.endswith("_apnea").sum(), (kinds == "central_apnea").sum()
        rows.append((night.metadata["ahi"], score.ahi, (found == y).sum(), len(y), apneas, central))
    table = pd.DataFrame(rows, columns=["true", "found", "right", "minutes", "apneas", "central"])
    error, total = (table["found"] - table["true"]).abs(), table.sum()
    print(f"\n{table}\nAHI error {error.mean():.1f}, minutes {total.right / total.minutes:.1%}")
    print(f"Apneas called central: {total.central / total.apneas:.0%}")
    assert len(table) == 8
    assert error.mean() < 3.5
    assert table["found"].map(sa.scoring.severity).equals(table["true"].map(sa.scoring.severity))
    assert total.right / total.minutes > 0.91


def test_desaturations_against_the_scorers_of_ucddb(data_dir, ucddb):
    night = next(night for night in ucddb if night.name == "ucddb020")
    samples = pd.read_csv(data_dir / "excerpts/ucddb-spo2/ucddb020.csv", index_col="t_s")["spo2"]
    spo2 = sa.Signal(samples.reindex(range(samples.index[-1] + 1)), 1)
    dips = sa.scoring.detect_desaturations(night.replace(signals={"SpO2": spo2}))

    lines = (data_dir / "ucddb/ucddb020_respevt.txt").read_text().splitlines()[3:76]
    noted = night.events.assign(depth=[float((x[32:50].split() or [0, 0])[1]) for x in lines])
    noted = noted[noted["depth"] >= 3]
    after = noted.assign(duration=noted["duration"] + 30, kind="desaturation")
    scores = sa.scoring.event_scores(after, dips, kinds="desaturation")
    print(f"\n{scores}")
    assert scores["n_true"] > 60
    assert scores["recall"] > 0.9
    assert dips["nadir"].min() == pytest.approx(69.6, abs=1)  # The scorers' lowest.


def test_the_true_ahi_against_the_sheet_of_ucddb(ucddb):
    error = np.abs([sa.scoring.scored_ahi(night) - night.metadata["ahi"] for night in ucddb])
    print(f"\nWithin 1/h for {np.sum(error <= 1)} of {len(error)}, at most {error.max():.1f}")
    assert np.sum(error <= 1) >= 23
    assert error.max() < 2


def test_the_calibration_of_a_pipeline_is_the_fit_to_the_scorers_minutes(apnea_ecg, ucddb):
    nights = [*apnea_ecg, *ucddb]
    share = np.array([sa.make_epochs(n, 60, drop_wake=n in ucddb)[1].mean() for n in nights])
    ahi = np.array([night.metadata["ahi"] for night in nights])
    weight = 1 / (ahi + 3)  # The spread grows with the count.
    slope = np.sum(weight * share * ahi) / np.sum(weight * share**2)
    print(f"\nError {np.abs(slope * share - ahi).mean():.1f} over {len(nights)} nights")
    assert slope == pytest.approx(AHI_PER_SHARE, rel=0.01)


def test_no_real_night_with_an_ahi_of_15_is_called_normal(data_dir, ucddb):
    for path in sorted((data_dir / "excerpts/ucddb-beats").glob("*.npz")):
        night = next(night for night in ucddb if night.name in path.stem)
        with np.load(path) as file:
            score = sa.score_night(sa.Recording(night.name, beats=file["beats_s"]))
        print(night.metadata["ahi"], score)
        assert score.verdict != "normal" or night.metadata["ahi"] < 15
