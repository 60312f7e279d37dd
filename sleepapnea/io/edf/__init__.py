"""EDF, EDF+ and BDF."""

from sleepapnea.io.edf.records import read_edf

__all__ = ["read_edf"]
