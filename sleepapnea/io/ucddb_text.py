"""Moved. Import from the new place."""

from sleepapnea.io.vendors.ucddb import read_event_list as read_event_list
from sleepapnea.io.vendors.ucddb import read_stage_list as read_stage_list
