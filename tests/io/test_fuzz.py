"""A damaged file is read or refused with a message that names it. It never crashes a parser.

Set SLEEPAPNEA_FUZZ to the number of mutations of each file, for a longer run.
"""

import gzip
import os
import random
import warnings

import numpy as np
import openpyxl
import pytest
import wfdb

import sleepapnea as sa
from sleepapnea.io import FileWarning, FormatError

ROUNDS = int(os.environ.get("SLEEPAPNEA_FUZZ", "60"))
TEXTS = {
    "signals.csv": "Date;Time;SpO2;Pulse\n"
    + "".join(f"01/03/2024;23:59:5{i};9{i},5;6{i}\n" for i in range(6)),
    "seconds.csv": "time,ECG\n" + "".join(f"0.0{i},{i}\n" for i in range(6)),
    "rr.csv": "time,RR\n1,1000\n2,990\n3,1010\n",
    "beats.txt": "0.5\n1.5\n2.4\n",
    "events.csv": "start,end,event\n2024-03-01T23:30:00Z,2024-03-01T23:30:20Z,OA\n",
    "clock.csv": "time,duration,stage,event\n23:30:00,0:20,N2,OA\n00:00:01,0:10,R,\n",
    "epochs.csv": "Epoch,Stage,SpO2,HR,Events\n1,W,96,60,\n2,2,95,61,OH AR\n",
    "a_respevt.txt": " Time Type PB/CS Duration\n23:29:13  HYP-C  16  89.9  4.1  -  -\n",
    "a.xml": "<CMPStudyConfig><EpochLength>30</EpochLength><ScoredEvents><ScoredEvent><Name>OA"
    "</Name><Start>1</Start><Duration>10</Duration></ScoredEvent></ScoredEvents>"
    "<SleepStage>2</SleepStage></CMPStudyConfig>",
    "r.hea": "r 2 10 20 23:00:00 1/3/2024\nr.dat 212x2 20(1)/uV 12 0 0 0 0 EEG\n"
    "r.dat 212:1 1/% 12 0 0 0 0 SpO2\n",
    "m.hea": "m/2 2 10 30\nr 20\n~ 10\n",
}


@pytest.mark.parametrize(
    "name", [*TEXTS, "c.edf", "d.edf", "c.edf.gz", "r.arousal", "r.st", "a.xlsx", "a.npz"]
)
def test_mutations(name, tmp_path, text_file, edf_file, patch, mutate, monkeypatch):
    monkeypatch.setattr("sleepapnea.io.limits.MAX_SAMPLES", 10**6)
    for other, text in TEXTS.items():
        text_file(text, other)
    (tmp_path / "r.dat").write_bytes(bytes(range(90)))
    signals = [("EEG", np.arange(8), 2, "uV"), ("SpO2", [95, 96, 97, 98], 1, "%")]
    plain = edf_file(signals, [(1, 2, "OA"), (0, None, "N2")], "c.edf")
    (tmp_path / "c.edf.gz").write_bytes(gzip.compress(plain.read_bytes(), mtime=0))
    patch(edf_file(signals, [(1, 2, "OA")], "d.edf"), "reserved", b"EDF+D")
    for suffix, notes in [("arousal", ["W", "(rera", "rera)"]), ("st", ["W", "2 OA", "R"])]:
        samples = np.array([1, 3000, 6000])
        wfdb.wrann("r", suffix, samples, ['"'] * 3, aux_note=notes, fs=100, write_dir=str(tmp_path))
    book = openpyxl.Workbook()
    for row in [["Epoch", "Stage"], [1, "W"]]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    np.savez(tmp_path / "a.npz", time=np.arange(4), spo2=np.full(4, 95))

    path, rng = tmp_path / name, random.Random(name)
    clean, outcomes = path.read_bytes(), set()
    for raw in [clean, *(mutate(clean, rng) for _ in range(ROUNDS))]:
        path.write_bytes(raw)
        try:
            with warnings.catch_warnings(action="ignore", category=FileWarning):
                night = sa.read_recording(path, start="23:00:00")
                for signal in night.signals.values():
                    assert signal.data.shape == (len(signal),)
        except (FormatError, FileNotFoundError, IsADirectoryError) as error:
            assert str(tmp_path) in str(error)
            outcomes.add("refused")
        else:
            outcomes.add("read")
    assert outcomes == {"read", "refused"}
