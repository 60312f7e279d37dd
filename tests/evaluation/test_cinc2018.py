import h5py
import numpy as np
import pytest
from sklearn.metrics import average_precision_score, roc_auc_score

from sleepapnea.evaluation import score_cinc2018, write_cinc2018


def test_score_pools_records_rounds_and_skips_unscored():
    rng = np.random.default_rng(0)
    targets = [rng.integers(-1, 2, size=n) for n in (500, 3000)]
    predictions = [0.005 * rng.random(len(t)) + 0.002 * (t != 0) for t in targets]
    truth, proba = np.concatenate(targets), np.concatenate(predictions).round(3)
    kept = truth[truth >= 0], proba[truth >= 0]
    assert score_cinc2018(targets, predictions).tolist() == pytest.approx(
        [average_precision_score(*kept), roc_auc_score(*kept)]
    )


def test_written_file_has_a_line_for_each_sample(tmp_path):
    path = tmp_path / "night.vec"
    write_cinc2018(path, [0.25, 1, 0.0004], duration=1, n_samples=450)
    assert path.read_bytes() == b"0.250\n" * 200 + b"1.000\n" * 200 + b"0.000\n" * 50
    assert score_cinc2018([np.repeat([0, 1, 0], [200, 200, 50])], [path])["auprc"] == 1
    with pytest.raises(ValueError, match="3 epochs"):
        write_cinc2018(path, [0.25, 1], duration=1, n_samples=450)
    with pytest.raises(ValueError, match=r"night\.vec has 450 values"):
        score_cinc2018([[0, 1]], [path])


@pytest.mark.parametrize("bad", [[0.5, 1.2], [0.5, np.nan], [[0.5, 0.5]] * 2])
def test_only_probabilities_are_taken(bad):
    with pytest.raises(ValueError, match="from 0 to 1"):
        score_cinc2018([[0, 1]], [bad])


def test_constant_prediction_of_a_real_target_scores_its_prevalence(data_dir):
    path = next((data_dir / "cinc2018").rglob("tr03-0005-arousal.mat"))
    with h5py.File(path) as file:
        truth = np.ravel(file["data/arousals"])
    score = score_cinc2018([path], [np.full(len(truth), 0.3)])
    assert score.tolist() == pytest.approx([truth[truth >= 0].mean(), 0.5])


def test_a_negative_probability_is_not_written(tmp_path):
    with pytest.raises(ValueError, match="from 0 to 1"):
        write_cinc2018(tmp_path / "night.vec", [-0.5], duration=1, n_samples=200)


@pytest.mark.parametrize("bad", [[0, np.nan], [[0, 1]]])
def test_a_target_is_one_vector_without_gaps(bad):
    with pytest.raises(ValueError, match="Each target must be"):
        score_cinc2018([bad], [[0.1, 0.9]])
