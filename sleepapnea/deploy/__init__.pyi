from .compression import prune as prune
from .compression import share_weights as share_weights
from .litert import export_litert as export_litert
from .measurement import Compression as Compression
from .saving import load as load
from .saving import save as save
