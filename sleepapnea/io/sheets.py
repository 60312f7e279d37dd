"""Moved. Import from the new place."""

from sleepapnea.io.tables.sheets import read_sheets as read_sheets
