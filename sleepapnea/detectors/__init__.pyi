from .classifier import MinuteClassifier as MinuteClassifier
from .detection import Detection as Detection
from .pretrained import Detector as Detector
from .pretrained import load_pretrained as load_pretrained
