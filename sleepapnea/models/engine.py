"""Moved to `sleepapnea.models.building`."""

from sleepapnea.models.building import build_seeded

__all__ = ["build_seeded"]
