import os
from pathlib import Path

import edfio
import numpy as np
import pytest
from hypothesis import settings

import sleepapnea as sa

if "PYTEST_XDIST_WORKER" in os.environ:  # The workers share the cores between them.
    for pool in ("OMP_NUM_THREADS", "TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS"):
        os.environ.setdefault(pool, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not os.environ.get("SLEEPAPNEA_SLOW_TESTS"):
        pytest.skip("slow: set SLEEPAPNEA_SLOW_TESTS=1, as .ci/run does")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real recordings."""
    folder = os.environ.get("SLEEPAPNEA_TEST_DATA")
    if not folder:
        pytest.skip("needs real recordings: set SLEEPAPNEA_TEST_DATA to their folder")
    if not Path(folder).is_dir():
        pytest.fail(f"SLEEPAPNEA_TEST_DATA is {folder}, which is not a folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def ucddb_eeg(data_dir):
    """Real EEG of ten people, as nights in which the absent epochs are missing and unscored."""
    nights = []
    for path in sorted((data_dir / "excerpts/ucddb-eeg").glob("*.npz")):
        with np.load(path) as file:
            index, seconds = file["epoch_index"].astype(int), file["event_seconds"]
            eeg = np.full((index.max() + 1, 3840), np.nan)
            eeg[index] = file["digital"] * file["gain"]
        absent = 30.0 * np.setdiff1d(np.arange(len(eeg)), index)
        nights.append(
            sa.Recording(
                path.stem,
                {"C3A2": sa.Signal(eeg.ravel(), 128)},
                events=[(30 * i, n, "apnea") for i, n in zip(index, seconds, strict=True) if n],
                unscored=np.column_stack([absent, absent + 30]),
            )
        )
    return nights


@pytest.fixture(scope="session")
def write_edf():
    """A function that writes a night's EEG to a file, and returns the night as read from it."""

    def write(night, path):
        eeg = night.signals["EEG"]
        options = {"label": "EEG", "physical_dimension": "uV", "physical_range": (-999, 999)}
        edfio.Edf([edfio.EdfSignal(eeg.data.astype(float), eeg.sfreq, **options)]).write(path)
        return night.replace(signals=sa.read_recording(path).signals, beats=None)

    return write
