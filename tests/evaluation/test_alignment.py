"""Each step of aligning folds, on a few epochs worked by hand."""

import numpy as np
import pytest
from scipy.special import expit, logit

from sleepapnea.evaluation import alignment

FOLD = np.array([0, 0, 1, 1])


def align(scores, reference, *args, fold=FOLD, **options):
    scores, reference = (np.array(x, float)[..., None] for x in (scores, reference))
    return alignment.align(scores, fold, reference, *args, **options)[:, 0]


def test_the_reference_epochs_keep_the_share_of_each_fold_and_class():
    y = (np.random.default_rng(0).permutation(4000) < 400).astype(int)
    chosen = alignment.reference_epochs([np.arange(3000), np.arange(3000, 4000)], y)
    assert (len(chosen), np.sum(chosen < 3000)) == (1000, 750)
    assert y[chosen].sum() == pytest.approx(100, abs=1)


@pytest.mark.parametrize(("share", "expected"), [(1, [2, 3, 4, 6]), (0.5, [1, 2, 5, 7])])
def test_decision_values_lose_the_offset_of_their_fold(share, expected):
    # The folds give the reference epochs means of 1 and 5, so their offsets are -2 and 2.
    assert align([0, 1, 6, 8], [[0, 2], [4, 6]], False, share=share).tolist() == expected


def test_a_fold_that_never_saw_a_class_gives_it_the_mean_score_of_the_others():
    never = [alignment.RULED_OUT] * 2
    aligned = align([*never, 0, 8], [never, [0, 2], [4, 6]], False, fold=np.array([0, 0, 1, 2]))
    assert aligned.tolist() == [3, 3, 2, 6]


def test_constant_probabilities_all_become_their_mean():
    assert align([0.2, 0.2, 0.6, 0.6], [[0.2], [0.6]], True) == pytest.approx([0.4] * 4)


def test_extreme_probabilities_shift_further_as_logits():
    # p(1 - p) is 0.24 for the folds' means and 0.09 for the scores. The offsets are log(1.5).
    shift = 0.24 / 0.09 * np.log(1.5)
    expected = expit(np.log([1 / 9, 9, 1 / 9, 9]) + shift * np.array([1, 1, -1, -1]))
    assert align([0.1, 0.9, 0.1, 0.9], [[0.4], [0.6]], True) == pytest.approx(expected)


def test_tied_scores_of_each_class_spread_evenly_up_to_half_way_to_the_next():
    # Offsets of -1 and 1 bring both folds to 1 and 5. Two ties take the quartiles of a gap of 4.
    scores, fold = np.repeat([0, 4, 2, 6], 4), np.repeat([0, 1], 8)
    aligned = align(scores, [[0, 4], [2, 6]], False, np.tile([0, 0, 1, 1], 4), fold=fold)
    assert np.sort(aligned.reshape(2, 2, 2, 2)).ravel().tolist() == [0, 2, 0, 2, 4, 6, 4, 6] * 2


def test_decisions_are_aligned_fully_up_to_an_auroc_of_06_and_not_from_08():
    shares = [alignment.decision_share(auroc) for auroc in (0.3, 0.6, 0.65, 0.8, 0.95, np.nan)]
    assert shares == pytest.approx([1, 1, 0.75, 0, 0, 0])


def test_as_many_epochs_stay_positive_unless_the_decisions_defy_the_scores():
    def redecide(called):
        scores, aligned = np.array([0.0, 1, 6, 8]), np.array([2.0, 5, 4, 6])
        return alignment.redecide_binary(scores, aligned, FOLD, np.array(called, bool)).tolist()

    assert redecide([0, 0, 1, 1]) == [0, 1, 0, 1]
    assert redecide([1, 0, 1, 1]) == [1, 0, 1, 1]


def test_the_highest_aligned_class_wins_unless_the_estimator_broke_a_tie_or_chose_otherwise():
    scores, aligned = np.array([[5, 3, 2], [4, 4, 2]]), np.array([[3, 5, 2], [2, 3, 5]])
    assert alignment.redecide_multiclass(scores, aligned, np.array([0, 1])).tolist() == [1, 1]
    assert alignment.redecide_multiclass(scores, aligned, np.array([2, 1])).tolist() == [2, 1]


def test_tied_probabilities_spread_as_logits():
    # From 0.1 to 0.9 is 2 log(9). Two ties lie half of that apart.
    reference = [[0.1, 0.1, 0.1, 0.9], [0.1, 0.9, 0.9, 0.9]]
    aligned = logit(align([0.1, 0.1, 0.9, 0.9], reference, True, np.zeros(4)))
    assert np.ptp(aligned.reshape(2, 2), axis=1) == pytest.approx([np.log(9)] * 2)
