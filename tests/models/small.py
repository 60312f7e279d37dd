"""Settings under which scikit-learn's checks run on the networks, by class name.

The checks fit some sixty times on a few columns, so the networks are padded, tiny, and take a few
large steps. No fixture is used, and Keras is not imported, so that this file can be loaded by path.
"""

import sleepapnea as sa

_TRAINING = {
    "epochs": 10,
    "learning_rate": 0.05,
    "batch_size": 512,
    "early_stopping": False,
    "random_state": 0,
}
_STAGE = {"filters": (8,), "kernel_sizes": 3, "pool_sizes": 1, "padding": "same", "dropout": 0.0}
_CNN = _STAGE | {"dense_units": 16}

#: The architecture of each estimator.
NETWORKS = {
    "KerasClassifier": {"build_fn": sa.DenseClassifier(dense_units=16).build_model},
    "DenseClassifier": {"dense_units": 16},
    "HeurDLClassifier": _CNN,
    "CNN1Classifier": _CNN,
    "CNN2Classifier": _CNN,
    "RCNN1Classifier": _CNN | {"lstm_units": 8},
    "RCNN2Classifier": _CNN | {"lstm_units": 8},
    "ContextCNNClassifier": _CNN,
    "BarnesCNNClassifier": _CNN,
    "TCNNClassifier": _STAGE | {"tcn_filters": 8, "dilations": (1,), "threshold": 0.5},
    "SleepNetClassifier": _CNN | {"gru_units": 8},
    "SleepNetBaselineClassifier": {
        "architecture": "alexnet",
        "width": 0.05,
        "dense_units": 16,
        "dropout": 0.0,
    },
}

#: Parameters for every check.
SMALL = {name: _TRAINING | network for name, network in NETWORKS.items()}

#: The only checks that need a network to have learnt. For the others, ``epochs=1`` saves time.
NEED_LEARNING = {
    "check_classifiers_train",
    "check_classifiers_classes",
    "check_class_weight_classifiers",
}

#: These two get every check. The others inherit `fit` and `predict`, and bring only their layers.
FULLY_CHECKED = {"KerasClassifier", "CNN1Classifier"}

#: The checks that an estimator's own layers or parameters can fail.
OF_ARCHITECTURE = {
    "check_classifiers_train",
    "check_dont_overwrite_parameters",
    "check_estimators_overwrite_params",
    "check_estimators_pickle",
    "check_fit2d_1feature",
    "check_fit2d_1sample",
    "check_fit_idempotent",
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
}

#: For each estimator, the checks that must fail, and why.
EXPECTED_FAILURES = {
    name: {
        "check_sample_weight_equivalence_on_dense_data": (
            "Repeating a row changes the batches and their statistics; weighting it does not."
        )
    }
    for name in NETWORKS
}
