"""Moved. Import from the new place."""

from sleepapnea.io.wfdb.signals import read_wfdb as read_wfdb
