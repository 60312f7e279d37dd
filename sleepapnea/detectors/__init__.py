"""Whole-night detectors of apnea from heartbeats and from SpO2, with their shipped weights."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
