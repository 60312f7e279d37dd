from datetime import date, time

import edfio
import numpy as np
import pytest

PIECES = [b"0", b"-1", b"9" * 9, b"1e308", b"1e-308", b"nan", "²".encode()]
PIECES += [bytes([byte]) for byte in b'.,;:" \n\0\x14\x15\xff+-/(#<']


@pytest.fixture
def text_file(tmp_path):
    def write(text, name="file.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode(encoding))
        return path

    return write


@pytest.fixture
def edf_file(tmp_path):
    """Write (label, samples, rate, unit) signals with edfio. By default, 60 s of EEG and SpO2."""

    def write(signals=None, notes=None, name="night.edf", clock=time(23, 59, 30), day=None):
        if signals is None:
            eeg = np.random.default_rng(0).normal(0, 20, 60 * 256)
            signals = [("EEG C3-M2", eeg, 256, "uV"), ("SaO2", 90 + np.arange(60) % 9, 1, "%")]
        edf = edfio.Edf(
            [
                edfio.EdfSignal(np.asarray(data, float), rate, label=label, physical_dimension=unit)
                for label, data, rate, unit in signals
            ],
            patient=edfio.Patient(code="MRN-4711", name="Secret_Name"),
            recording=edfio.Recording(startdate=day or date(2024, 3, 1)),
            starttime=clock,
            annotations=None if notes is None else [edfio.EdfAnnotation(*note) for note in notes],
        )
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        edf.write(path)
        return path

    return write


@pytest.fixture
def patch():
    """Overwrite a field of an EDF header, for the file or for one signal."""
    file_fields = {"patient": (8, 80), "date": (168, 8), "time": (176, 8), "reserved": (192, 44)}
    file_fields |= {"records": (236, 8), "duration": (244, 8)}
    signal_fields = {"label": (0, 16), "unit": (96, 8), "physical_max": (112, 8)}
    signal_fields |= {"digital_max": (128, 8), "samples": (216, 8)}

    def overwrite(path, field, value, signal=0):
        raw = bytearray(path.read_bytes())
        if field in file_fields:
            offset, size = file_fields[field]
        else:
            before, size = signal_fields[field]
            offset = 256 + before * int(raw[252:256]) + signal * size
        raw[offset : offset + size] = value.ljust(size)
        path.write_bytes(raw)
        return path

    return overwrite


@pytest.fixture
def mutate():
    """Damage bytes in a few places, given a random.Random."""

    def damage(raw, rng):
        raw = bytearray(raw)
        for _ in range(rng.randint(1, 3)):
            # Padding is most of an EDF header, so aim at what is between it.
            at = rng.choice([i for i, byte in enumerate(raw) if byte not in b" \0"] or [0])
            piece = rng.choice([*PIECES, rng.randbytes(1), b"%d" % rng.randrange(100)])
            size = rng.choice([len(piece), len(piece), 0, rng.randrange(12)])
            raw[at : at + size] = piece if rng.random() < 0.85 else b""
        return raw[: rng.randrange(len(raw) + 1)] if rng.random() < 0.1 else raw

    return damage
