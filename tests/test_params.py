import argparse

import numpy as np
import pytest
from imblearn.over_sampling import RandomOverSampler
from imblearn.pipeline import make_pipeline as make_sampling_pipeline
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_selection import SelectFromModel
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import FixedThresholdClassifier, GridSearchCV
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from sleepapnea._params import check_choice, check_count, check_number, check_positive
from sleepapnea._pipelines import chain, final_input, final_step, walk
from sleepapnea.cli.printing import in_flags

X, y = np.arange(12.0)[:, None], np.arange(12) % 2


@pytest.mark.parametrize("value", [True, "1", None, np.nan, np.inf, -1, np.ones(2)])
def test_what_is_no_fitting_number_is_refused_by_name(value):
    for check in (check_count, check_positive, lambda *pair: check_number(*pair, 0)):
        with pytest.raises(ValueError, match="^size must be .*, got "):
            check("size", value)


def test_bounds_are_open_or_closed_as_asked():
    assert check_number("rate", np.float32(0), 0, 1, closed="left") == 0
    with pytest.raises(ValueError, match="at least 0 and below 1, got 1"):
        check_number("rate", 1, 0, 1, closed="left")
    with pytest.raises(ValueError, match=r"one of \['a', None\], got array"):
        check_choice("mode", np.array(["a", "a"]), ("a", None))


def test_the_final_step_is_found_through_any_nesting():
    inner = make_sampling_pipeline("passthrough", RandomOverSampler(), LogisticRegression())
    search = GridSearchCV(make_pipeline(MinMaxScaler(), inner), {}, cv=2).fit(X, y)
    model = FixedThresholdClassifier(FrozenEstimator(search)).fit(X, y)
    assert final_step(model) is search.best_estimator_[-1][-1]
    np.testing.assert_allclose(final_input(model, X), X / 11)


def test_ensembles_and_selectors_are_not_opened():
    steps = [SelectFromModel(LogisticRegression()), RandomForestClassifier(2)]
    assert chain(make_pipeline(*steps).fit(X, y)) == steps


def test_a_walk_reaches_the_branches_of_a_union():
    scaler = StandardScaler()
    search = GridSearchCV(make_pipeline(make_union(MinMaxScaler(), scaler)), {})
    assert sum(part is scaler for part in walk(search)) == 1


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Pass sfreq= in Hz, or min_hours=0.5.", "Pass --sfreq in Hz, or --min-hours 0.5."),
        ("Pass decimal=',' or decimal='.'.", "Pass --decimal ',' or --decimal '.'."),
        ("Pass names={label: meaning}.", "Pass --names label=meaning."),
        (
            "Pass channels={'ecg': 'V5'} or channels=['A', 'B']",
            "Pass --ecg 'V5' or --channels 'A' 'B'",
        ),
        ("Pass use_stages=False, or small=True.", "Pass --ignore-stages, or --small."),
        ("data/sfreq=1.csv needs units=.", "data/sfreq=1.csv needs units=."),
    ],
)
def test_the_command_advises_its_own_flags(message, expected):
    flags = "sfreq min_hours decimal names channels ecg ignore_stages small"
    args = argparse.Namespace(**dict.fromkeys(flags.split()))
    assert in_flags(message, args) == expected
