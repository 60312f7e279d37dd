"""Moved. Import from the new place."""

from sleepapnea.io.errors import FormatError as FormatError
from sleepapnea.io.errors import some as some
from sleepapnea.io.errors import warn as warn
from sleepapnea.io.limits import check_extent as check_extent
