"""A released name of `sleepapnea.detectors.MinuteClassifier`, for programs and pickles."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name != "MinuteClassifier":
        raise AttributeError(name)
    return import_module("sleepapnea.detectors").MinuteClassifier
