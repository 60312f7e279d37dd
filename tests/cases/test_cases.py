"""Made-up files in the layouts of real products, against the values in ``cases.json``.

Each case says whether its layout was seen in a real file or comes from public descriptions. Its
"or" lists what is acceptable in place of those values: a refusal, or a warning.
"""

import json
import warnings
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sleepapnea as sa
from sleepapnea.io import FileWarning, FormatError

HERE = Path(__file__).parent
CASES = json.loads((HERE / "cases.json").read_text(encoding="utf-8"))


def table(result, name):
    return result if isinstance(result, pd.DataFrame) else getattr(result, name)


def assert_spans(found, expected):
    assert [row[2] for row in found] == [row[2] for row in expected]
    np.testing.assert_allclose([r[:2] for r in found], [r[:2] for r in expected], atol=1e-3)


def check_events(result, expected):
    events = table(result, "events")
    assert (events is None) == (expected is None)
    if events is not None:
        known = events[events["kind"] != "other"]
        assert_spans(known[["onset", "duration", "kind"]].to_numpy().tolist(), expected)


def check_event_kinds(events, expected):
    assert events["kind"][events["kind"].str.contains("pnea")].tolist() == expected


def check_stages(result, expected):
    stages = table(result, "stages")
    assert (stages is None) == (expected is None)
    if stages is not None:
        # Rows of one stage that touch have the same time before them that is unaccounted for.
        skipped = (stages["onset"] - stages["duration"].cumsum() + stages["duration"]).round(4)
        rows = zip(stages["stage"], skipped, stages["onset"], stages["duration"], strict=True)
        runs = [list(run) for _, run in groupby(rows, lambda row: row[:2])]
        assert_spans([(run[0][2], sum(row[3] for row in run), run[0][0]) for run in runs], expected)


def check_signals(night, expected):
    for name, own in expected.items():
        signal = night.signals[night.channels[0] if name == "*" else name]
        data, first = signal.data, np.array(own.get("first", []), float)
        assert (signal.sfreq, len(data)) == (pytest.approx(own["sfreq"], rel=1e-3), own["n"])
        np.testing.assert_allclose(data[: len(first)], first, rtol=1e-5, atol=1e-6)
        if "missing" in own:
            assert np.isnan(data).sum() == own["missing"]


def check_beats(night, expected):
    assert len(night.beats) == expected["n"]
    assert night.beats[-1] == pytest.approx(expected["last"], abs=0.01)


def check_start(night, expected):
    assert abs(night.start - datetime.fromisoformat(expected)) <= timedelta(seconds=2)


def check_labels(night, expected):
    assert night.labels["kind"].tolist() == expected


def check_channels(night, expected):
    assert night.channels == expected


def check_not_a_kind(night, name):
    assert name in night.channels
    assert sa.data.channel_kind(name) is None


def check_scored_ahi(night, expected):
    expected = np.nan if expected is None else expected
    assert sa.scoring.scored_ahi(night) == pytest.approx(expected, abs=0.005, nan_ok=True)


def check_no_ahi(night, channels):
    score = sa.score_night(night, channels=channels or None)
    assert np.isnan(score.ahi)
    assert score.severity is None


@pytest.mark.parametrize("case", CASES, ids=[case["id"] for case in CASES])
def test_case(case, monkeypatch):
    monkeypatch.chdir(HERE)
    acceptable = case.get("or", [])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FileWarning)
        try:
            result = getattr(sa, case["function"])(case["path"], **case["kwargs"])
            for key, expected in case["expected"].items():
                globals()[f"check_{key}"](
                    result[0] if isinstance(result, list) else result, expected
                )
        except FormatError:
            if "refusal" not in acceptable:
                raise
        except AssertionError:
            if not (caught and "warning" in acceptable):
                raise
