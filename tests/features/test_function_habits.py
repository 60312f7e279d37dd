"""Functions as users and other packages write them, in `SignalFunction` and `FeatureFunction`."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sleepapnea as sa

RAMP = sa.Recording("night", {"Thorax": sa.Signal(np.arange(600.0), sfreq=10)})


def seconds(x, fs=1):
    return len(x) / fs


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        (sa.FeatureFunction(seconds), 30),
        (sa.FeatureFunction(lambda x, sf: len(x) / sf), 30),
        (sa.FeatureFunction(seconds, kw_args={"fs": 100}), 3),
        (sa.FeatureFunction(partial(seconds, fs=100)), 3),
    ],
)
def test_the_rate_goes_by_its_usual_names_unless_it_is_given(step, expected):
    assert step.fit_transform(RAMP).tolist() == [[expected]] * 2


def test_a_signal_function_gets_the_rate_too():
    step = sa.SignalFunction(lambda x, sampling_rate=1000: np.gradient(x) * sampling_rate)
    assert (step.fit_transform(RAMP).signals["Thorax"].data == 10).all()


def test_a_default_rate_is_not_assumed_for_an_array():
    with pytest.raises(ValueError, match="sfreq="):
        sa.FeatureFunction(seconds).fit(np.ones((2, 1, 300)))


@pytest.mark.parametrize("wrap", [lambda v: v, lambda v: [v], lambda v: {"mean": v}])
def test_a_masked_feature_is_missing(wrap):
    step = sa.FeatureFunction(lambda x: wrap(np.ma.masked_less(x, 300).mean()))
    assert_array_equal(step.fit_transform(RAMP), [[np.nan], [449.5]])


def test_masked_samples_are_missing():
    result = sa.SignalFunction(lambda x: np.ma.masked_less(x, 2)).fit_transform(RAMP)
    assert_array_equal(result.signals["Thorax"].data[:3], [np.nan, np.nan, 2])


def test_a_key_that_the_first_epoch_lacks_is_not_dropped():
    def peaks(x):
        return {"count": 1, "height": x.max()} if x.max() > 300 else {"count": 0}

    with pytest.raises(ValueError, match="same keys"):
        sa.FeatureFunction(peaks).fit_transform(RAMP)
    assert sa.FeatureFunction(peaks, names="count").fit_transform(RAMP).tolist() == [[0], [1]]
