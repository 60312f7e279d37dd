"""Released names of what is in `sleepapnea.detectors`."""

from sleepapnea.detectors.pretrained import Detector, load_pretrained

__all__ = ["Detector", "load_pretrained"]
