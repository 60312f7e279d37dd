"""Keras, imported without TensorFlow's start-up notices. Import it from here.

TensorFlow's warnings and errors, such as those about a GPU that it cannot use, are still shown.
"""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

__all__ = ["import_tensorflow", "keras"]

_LOG_LEVEL = "TF_CPP_MIN_LOG_LEVEL"
#: Lines of severity "info", and the preface that says where they go.
_NOTICE = re.compile(
    rb"(?m)^(I\d{4} |[-\d]+ [:.\d]+: I |WARNING: All log messages before|To enable the foll).*\n"
)
#: What TensorFlow says on any machine that has no NVIDIA card.
_NO_CUDA = re.compile(rb"(?m)^.*failed call to cuInit.*\n(=== Source Location.*\n(.+\n)*\n?)?")


def _may_have_gpu() -> bool:
    """Tell whether an NVIDIA card is attached, with or without its driver. 0x10de is their ID."""
    vendors = Path("/sys/bus/pci/devices").glob("*/vendor")
    devices = [*Path("/dev").glob("nvidia*"), *Path("/dev").glob("dxg")]
    return sys.platform != "linux" or bool(devices) or any("10de" in v.read_text() for v in vendors)


@contextmanager
def _hiding(lines: re.Pattern[bytes]) -> Iterator[None]:
    """Filter what is written to the process's stderr."""
    try:
        original = os.dup(2)
    except OSError:  # A process without a console.
        yield
        return
    with tempfile.TemporaryFile() as held:
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(original, 2)
            os.close(original)
            held.seek(0)
            os.write(2, lines.sub(b"", held.read()))


@contextmanager
def _quiet_start() -> Iterator[None]:
    """Hide notices, unless the user has chosen a log level. TensorFlow reads it only at import."""
    if _LOG_LEVEL in os.environ or "tensorflow" in sys.modules:
        yield
        return
    os.environ[_LOG_LEVEL] = "1"
    try:
        with _hiding(_NOTICE):  # Some ignore the log level.
            yield
            if "tensorflow" in sys.modules and not _may_have_gpu():
                with _hiding(_NO_CUDA):
                    sys.modules["tensorflow"].config.list_physical_devices()
    finally:
        os.environ.pop(_LOG_LEVEL, None)


with _quiet_start():
    import keras


def import_tensorflow() -> ModuleType:
    """Return TensorFlow, for work that needs it whatever the backend of Keras is."""
    with _quiet_start():
        import tensorflow

    return tensorflow
