"""A real cluster of worker processes, on loopback."""

import threading
import time

import joblib
import numpy as np
import psutil
import pytest
from sklearn.model_selection import GroupKFold, cross_val_predict

import sleepapnea as sa

distributed = pytest.importorskip("distributed")

pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("dask"),
    pytest.mark.filterwarnings("ignore::ResourceWarning"),
    pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning"),
]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    options |= {"local_directory": str(tmp_path_factory.mktemp("dask")), "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def data(tmp_path_factory, write_edf):
    folder = tmp_path_factory.mktemp("nights")
    cohort = sa.datasets.simulate_cohort(6, 600, channels=["EEG"], ahi=30)
    return sa.make_epochs([write_edf(night, folder / f"{night.name}.edf") for night in cohort])


def pipeline():
    return sa.papers.heurdl(small=True, random_state=0).set_params(heurdlclassifier__epochs=1)


def losing_a_worker(client, work):
    """Return the result of `work` on the cluster, killing a worker that is busy with it."""
    client.wait_for_workers(2, timeout=120)
    pids, killed, done = client.run(lambda: psutil.Process().pid), [], threading.Event()

    def kill():
        while not killed and not done.is_set():
            time.sleep(0.01)
            for worker in [worker for worker, tasks in client.processing().items() if tasks][:1]:
                psutil.Process(pids[worker]).kill()
                killed.append(worker)

    killer = threading.Thread(target=kill)
    killer.start()
    try:
        with joblib.parallel_config(backend="dask"):
            result = work()
    finally:
        done.set()
        killer.join()
    assert killed
    return result


def test_extraction_survives_a_killed_worker(client, data):
    steps, X = pipeline()[:-2], data[0]
    table = losing_a_worker(client, lambda: sa.extract_features(steps, X, n_jobs=-1))
    np.testing.assert_array_equal(table, steps.fit_transform(X))


def test_cross_validation_of_a_network_survives_a_killed_worker(client, data):
    X, y, groups = data
    table, network = sa.extract_features(pipeline()[:-2], X), pipeline()[-2:]
    local = sa.evaluation.evaluate(network, table, y, groups, cv=3)
    remote = losing_a_worker(
        client, lambda: sa.evaluation.evaluate(network, table, y, groups, cv=3, n_jobs=-1)
    )
    np.testing.assert_allclose(remote.y_score, local.y_score, atol=1e-5)


def test_scikit_learns_own_cross_validation_runs_on_the_cluster(client, data):
    X, y, groups = data
    options = {"groups": groups, "cv": GroupKFold(2), "method": "predict_proba"}
    with joblib.parallel_config(backend="dask"):
        remote = cross_val_predict(pipeline(), X, y, n_jobs=-1, **options)
    np.testing.assert_allclose(remote, cross_val_predict(pipeline(), X, y, **options), atol=1e-5)
