import json
from pathlib import Path

import pytest

from sleepapnea.data.channels import airflow_sensor, channel_kind, match_channels

MONTAGES = json.loads((Path(__file__).parents[1] / "cases/channels.json").read_bytes())


@pytest.mark.parametrize("montage", MONTAGES, ids=lambda montage: montage["name"])
def test_real_montages(montage):
    labels = [label for label in montage["labels"] if label not in montage["either_way"]]
    found = {kind: [n for n in labels if channel_kind(n) == kind] for kind in montage["right"]}
    assert found == montage["right"]


@pytest.mark.parametrize(
    "kind, names",
    {
        "airflow": "Flow_DR;Resp oro-nasal;Flujo;Thermocouple;NasalP;Débit;Flow Th;Oral Therm",
        "thorax": "Thoracic Effort;RIP Thorax;Effort_Tho;Tórax;Brustgurt;THO;Resp Chest",
        "spo2": "SpO₂;SpO2.1s;O2 Sat;Sauerstoffsättigung;Sp02;PSG SaO2",
        "ecg": "EEG ECG;EKG-L;ECG 2;POL EKG;ECG1-ECG2",
        "eeg": "EEG Fpz-Cz;F4:A1;C3-Ref;O2;EEG C3-LE",
        None: "ECG Imp;SpO2 Quality;FlowLim.2s;Flow Snore;Author;EEG Snore;EEG LLeg;Thermometer",
    }.items(),
)
def test_names_beyond_those_montages(kind, names):
    assert {name: channel_kind(name) for name in names.split(";")} == dict.fromkeys(
        names.split(";"), kind
    )


def test_how_flow_was_measured():
    sensors = {"PTAF": "pressure", "Nasal Therm": "thermal", "CFLOW": "cpap", "Flow.40ms": "cpap"}
    sensors |= {"RIP Flow": "effort", "Airflow": None, "CPAP Pressure": None}
    assert {name: airflow_sensor(name) for name in sensors} == sensors
    assert match_channels("airflow", ["CFLOW", "PTAF"]) == ["PTAF"]
    assert match_channels("airflow", ["CFLOW", "Chest"]) == ["CFLOW"]
