from .entropy import EntropyFeatures as EntropyFeatures
from .extraction import extract_features as extract_features
from .function import FeatureFunction as FeatureFunction
from .hrv import HRVFeatures as HRVFeatures
from .spectral import WelchBandPower as WelchBandPower
from .statistics import StatisticalFeatures as StatisticalFeatures
