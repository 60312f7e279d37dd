"""scikit-learn's checks, on every public estimator."""

import inspect
import runpy
from pathlib import Path
from unittest import SkipTest

import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import LogisticRegression
from sklearn.utils import estimator_checks

import sleepapnea as sa

NETWORKS = runpy.run_path(str(Path(__file__).parent / "models/small.py"))

# The checks give a few columns of a plain array, so steps need a rate, and low bands.
PARAMETERS = NETWORKS["SMALL"] | {
    "BandpassFilter": {"sfreq": 100},
    "NotchFilter": {"sfreq": 100},
    "Resample": {"target_sfreq": 200, "sfreq": 100},
    "PickChannels": {"channels": [0]},
    "DWTSubbands": {"sfreq": 100},
    "ICADenoiser": {"n_remove": 0},
    "WelchBandPower": {"bands": [(0, 50)], "sfreq": 100},
    "HRVFeatures": {"sfreq": 100, "windows": [60]},
    "Tachogram": {"sfreq": 100},
    "ThresholdSearch": {"estimator": LogisticRegression(), "cv": 2},
    "HyperbandSearch": {
        "estimator": LogisticRegression(),
        "param_distributions": {"C": [1, 2]},
        "resource": "max_iter",
        "max_epochs": 9,
        "factor": 9,
        "random_state": 0,
    },
}

# For each estimator, the checks that it cannot pass, and why.
EXPECTED_FAILURES = NETWORKS["EXPECTED_FAILURES"]
INHERITING = set(NETWORKS["SMALL"]) - NETWORKS["FULLY_CHECKED"]

# Those that cannot be given the checks' arrays at all, and why. They get the checks without data.
TAKE_NO_ARRAYS = {
    "MinuteClassifier": "It reads whole nights: see tests/detectors/test_classifier.py.",
    "Detector": "It reads whole nights: see tests/detectors/test_pretrained.py.",
    "Fluctuations": "It reads whole nights: see tests/papers/test_fluctuations.py.",
}
CHECKS_WITHOUT_DATA = [
    estimator_checks.check_do_not_raise_errors_in_init_or_set_params,
    estimator_checks.check_estimator_cloneable,
    estimator_checks.check_estimator_repr,
    estimator_checks.check_estimators_unfitted,
    estimator_checks.check_get_params_invariance,
    estimator_checks.check_mixin_order,
    estimator_checks.check_no_attributes_set_in_init,
    estimator_checks.check_parameters_default_constructible,
    estimator_checks.check_set_params,
    estimator_checks.check_valid_tag_types,
]


def public_estimators():
    packages = [
        sa,
        *(value for value in map(sa.__getattr__, sa.__all__) if type(value) is type(sa)),
    ]
    public = {
        getattr(package, name)
        for package in packages
        for name in package.__all__
        if not name.isupper()
    }
    classes = [
        item for item in public if isinstance(item, type) and issubclass(item, BaseEstimator)
    ]
    return sorted(classes, key=lambda cls: cls.__name__)


def test_discovery_finds_every_kind_of_estimator():
    names = {cls.__name__ for cls in public_estimators()}
    assert names >= {"Epocher", "HRVFeatures", "KerasClassifier", *PARAMETERS, *EXPECTED_FAILURES}


@pytest.mark.parametrize("name", sorted(INHERITING))
def test_a_network_brings_only_its_architecture(name):
    cls = getattr(sa, name)
    assert cls.__bases__ == sa.CNN1Classifier.__bases__
    methods = {name for name, value in vars(cls).items() if inspect.isfunction(value)}
    assert methods <= {"__init__", "build_model", "_reads_signals", "_learning_rate"}


@pytest.mark.filterwarnings("ignore")  # The checks provoke warnings on purpose.
@pytest.mark.parametrize(
    "cls",
    [
        pytest.param(cls, id=cls.__name__, marks=[pytest.mark.slow] * (cls.__name__ in INHERITING))
        for cls in public_estimators()
    ],
)
def test_scikit_learn_checks(cls):
    expected = EXPECTED_FAILURES.get(cls.__name__, {})
    ran, failed, instance = set(), {}, cls(**PARAMETERS.get(cls.__name__, {}))
    if cls.__name__ in {*TAKE_NO_ARRAYS, *INHERITING}:
        for check in CHECKS_WITHOUT_DATA:
            check(cls.__name__, instance)
    if cls.__name__ in TAKE_NO_ARRAYS:
        return
    only = NETWORKS["OF_ARCHITECTURE"] if cls.__name__ in INHERITING else None
    for estimator, check in estimator_checks.estimator_checks_generator(instance):
        name = check.func.__name__
        if only and name not in only - ran:  # Repeats differ only in how X is stored.
            continue
        if isinstance(estimator, sa.KerasClassifier) and name not in NETWORKS["NEED_LEARNING"]:
            estimator = clone(estimator).set_params(epochs=1)
        try:
            check(estimator)
        except SkipTest:
            continue
        except (AssertionError, ValueError, TypeError) as error:
            failed[name] = error
        ran.add(name)
    assert {name: error for name, error in failed.items() if name not in expected} == {}
    assert ran & set(expected) <= set(failed), "an expected failure now passes"
    assert ran == only if only else len(ran) > 30
