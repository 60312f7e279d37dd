import numpy as np
import pytest
from scipy import stats

from sleepapnea.detectors import uncertainty
from sleepapnea.detectors.uncertainty import ERRORS, Error, estimate_ahi


@pytest.fixture
def source(monkeypatch):
    monkeypatch.setitem(uncertainty.ERRORS, "test", Error(1))
    return "test"


def test_the_interval_by_hand(source):
    assert estimate_ahi(24, 8, source)[:3] == pytest.approx((24, 15, 35))
    assert estimate_ahi(0, 8, source)[:3] == pytest.approx((0, 0, 3))


def test_the_interval_holds_95_percent_of_the_probability(source):
    """An estimate of 24 has an interval from 15, which is where moderate starts."""
    p = estimate_ahi(24, 8, source).severity_probabilities
    assert p["normal"] + p["mild"] == pytest.approx(0.025)
    errors = stats.logistic(5, 1 / stats.logistic.ppf(0.975))
    assert p["severe"] == pytest.approx(errors.sf(np.sqrt(31)))
    assert sum(p.values()) == pytest.approx(1)


def test_a_short_night_adds_the_chance_in_a_poisson_count(source):
    counts = np.random.default_rng(0).poisson(99 * 0.5, 100_000)
    added = np.var(np.sqrt(counts / 0.5 + 1)) * (1 - 0.5 / 6)
    margin = np.sqrt(estimate_ahi(99, 0.5, source).high + 1) - 10
    assert margin == pytest.approx(np.sqrt(1 + 1.96**2 * added), rel=0.01)


def test_a_lower_bound_does_not_rule_out_its_doubtful_events(source):
    estimate = estimate_ahi(0, 8, source, at_most=48)
    assert estimate[:3] == pytest.approx((0, 0, 63))
    assert estimate.severity_probabilities["normal"] < 0.3


@pytest.mark.parametrize("source", ["heartbeat", "pipeline"])
def test_a_source_that_can_miss_everything_never_gives_70_percent_for_normal(source):
    assert estimate_ahi(0, 10, source).severity_probabilities["normal"] < 0.7


@pytest.mark.parametrize("source", ERRORS)
def test_a_higher_estimate_is_never_likelier_to_be_normal(source):
    estimates = [estimate_ahi(ahi, 7, source) for ahi in np.linspace(0, 120, 61)]
    assert all(0 <= e.low <= e.ahi < e.high for e in estimates)
    assert (np.diff([e.severity_probabilities["normal"] for e in estimates]) <= 0).all()


@pytest.mark.parametrize(("ahi", "hours"), [(np.nan, 7), (10, 0)])
def test_no_estimate_has_no_probabilities(ahi, hours):
    *figures, probabilities = estimate_ahi(ahi, hours, "oximetry")
    assert np.isnan([*figures, *probabilities.values()]).all()
