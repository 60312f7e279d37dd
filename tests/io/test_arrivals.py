import numpy as np
import pytest

from sleepapnea.io.arrivals import beats_from_arrivals


def phone(ends, rng, batch):
    """Stamp beats as a phone does: in batches, some of them late, with a clock that steps back."""
    stamps = np.ceil(ends / batch) * batch
    for late in rng.choice(stamps[:-20], 12):
        stamps[(stamps >= late) & (stamps < late + 4)] = late + 4
    stamps[rng.integers(len(stamps)) :] -= 1.3
    return stamps


@pytest.mark.parametrize("batch", [1, 5])
@pytest.mark.parametrize("seed", range(5))
def test_late_packets_leave_every_interval_as_it_is(seed, batch):
    rng = np.random.default_rng(seed)
    intervals = rng.uniform(0.7, 1.2, 2000)
    beats = beats_from_arrivals(phone(np.cumsum(intervals), rng, batch), intervals)
    np.testing.assert_allclose(np.diff(beats), intervals)
    assert abs(beats[0]) < 1.5


@pytest.mark.parametrize("batch", [1, 5])
@pytest.mark.parametrize("drift", [-1e-3, 0, 1e-3])
def test_lost_packets_leave_gaps_of_their_length(batch, drift):
    rng = np.random.default_rng(0)
    intervals = rng.uniform(0.7, 1.2, 6000)
    ends = np.cumsum(intervals)
    kept = np.ones(len(ends), bool)
    kept[500:510] = kept[1000:1300] = kept[1310:1330] = False
    stamps = phone(ends * (1 + drift), rng, batch)
    beats = beats_from_arrivals(stamps[kept], intervals[kept])
    steps = np.diff(beats)
    is_gap = ~np.isin(steps.round(8), intervals.round(8))
    np.testing.assert_allclose(steps[~is_gap], intervals[kept])
    # A loss within a batch shows at the batch's two ends.
    assert is_gap.sum() <= (3 if batch == 1 else 6)
    error = np.abs(beats[1:][~is_gap] - ends[kept])
    assert np.percentile(error, 99) < 2.5
