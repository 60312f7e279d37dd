from .annotations import read_events as read_events
from .annotations import read_stages as read_stages
from .cohort import read_cohort as read_cohort
from .errors import FileWarning as FileWarning
from .errors import FormatError as FormatError
from .reading import from_arrays as from_arrays
from .reading import read_recording as read_recording
