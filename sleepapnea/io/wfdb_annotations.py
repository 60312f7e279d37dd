"""Moved. Import from the new place."""

from sleepapnea.io.wfdb.annotations import read_marks as read_marks
