"""The shipped detectors on one fixed night, which is made here from formulas alone."""

import numpy as np
import pytest

import sleepapnea as sa

#: The probability of apnea in minutes 7 to 12, where a run of apneas starts, and the night's AHI.
#: New weights need new values. Nothing else may move them.
PINNED = {
    ("heartbeat", "aasm"): ([0.011, 0.015, 0.039, 0.46, 0.917, 0.955], 20.83),
    ("heartbeat", "apnea-ecg"): ([0.005, 0.006, 0.014, 0.101, 0.889, 0.976], 22.69),
    ("heartbeat", "hugcdn-oxi"): ([0.008, 0.012, 0.028, 0.328, 0.806, 0.865], 19.88),
    ("oximetry", "aasm"): ([0.034, 0.042, 0.216, 0.969, 0.962, 0.957], 24.00),
    ("oximetry", "apnea-ecg"): ([0.006, 0.006, 0.009, 0.237, 0.822, 0.894], 20.94),
    ("oximetry", "hugcdn-oxi"): ([0.016, 0.016, 0.032, 0.488, 0.872, 0.895], 21.05),
}


def night_with_apneas(cycle):
    """Return 30 minutes with apneas in the middle 10, and the time at which each ends."""
    t, ends = np.arange(0, 1800, 0.25), np.arange(600 + cycle, 1201, cycle)

    def after_each(lags, sizes):
        return sum(np.interp((t - end) / cycle, lags, sizes, left=0, right=0) for end in ends)

    rr = 0.95 + 0.02 * np.sin(t * 1.5) + 0.008 * np.sin(t / 1.7) + 0.008 * np.sin(t / 19)
    rr += after_each([-0.6, -0.1, 0.1, 0.4], [0, 0.1, -0.18, 0])
    count = np.cumsum(0.25 / rr)
    beats = np.interp(np.arange(1, count[-1]), count, t)
    spo2 = 96 + 0.3 * np.sin(t / 7) + after_each([-0.25, 0.3, 0.55], [0, -7, 0])
    return sa.Recording("fixed", {"SpO2": sa.Signal(spo2[::4], 1)}, beats=beats), ends


@pytest.mark.parametrize(("name", "labels"), PINNED)
def test_the_outputs_are_pinned(name, labels):
    (night, _), (minutes, ahi) = night_with_apneas(50), PINNED[name, labels]
    detector = sa.load_pretrained(name, labels)
    found = detector.detect(night)
    np.testing.assert_allclose(detector.predict_proba(night)[7:13, 1], minutes, atol=0.003)
    np.testing.assert_allclose(found.probability[7:13], minutes, atol=0.003)
    assert found.estimate().ahi == pytest.approx(ahi, abs=0.05)


@pytest.mark.parametrize("name", ["heartbeat", "oximetry"])
@pytest.mark.parametrize("cycle", [25, 50])
def test_each_cycle_is_one_event_at_its_own_time(name, cycle):
    night, ends = night_with_apneas(cycle)
    events = sa.load_pretrained(name).predict_events(night)
    start, stop = events["onset"].to_numpy(), (events["onset"] + events["duration"]).to_numpy()
    holds = (start[:, None] < ends - 4) & (stop[:, None] > ends - 10)
    assert holds.any(axis=0).sum() >= len(ends) - 2  # Few are missed,
    assert len(events) <= holds.any(axis=0).sum() + 1  # and few are false or counted twice.
