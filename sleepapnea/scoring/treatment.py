"""Nights that are only partly on CPAP, such as split nights."""

import numpy as np

from sleepapnea.detectors.seconds import basis_seconds, by_minute
from sleepapnea.scoring.drawing import time_label
from sleepapnea.scoring.estimates import Estimate
from sleepapnea.scoring.measurements import Measurements

_TREATED = 0.8  # The least share of its time that an AHI under treatment must have had CPAP for.


def partial_treatment(night: Measurements) -> str | None:
    """Say when a night was on CPAP, if much of it was not."""
    treated, basis = night.treated, basis_seconds(night.recording)
    if treated is None or treated[basis].sum() >= _TREATED * basis.sum():
        return None
    first, last = (time_label(time, None) for time in np.flatnonzero(treated)[[0, -1]])
    return (
        f"The CPAP's flow shows breathing for only {treated.sum() / 3600:.1f} h, between {first} "
        f"and {last} from the start. The rest may be untreated, so a source that counts it gives "
        "no AHI. Any oxygen indices and pulse cover both. For a split night, score each part on "
        "its own with Recording.crop."
    )


def only_if_treated(night: Measurements, estimate: Estimate) -> Estimate:
    """Take away the AHI of a source that mixes time on CPAP with much time without it."""
    if night.treated is None or estimate.refusal:
        return estimate
    is_treated = by_minute(night.treated) @ estimate.counted >= _TREATED * estimate.counted.sum()
    return estimate if is_treated else estimate.refused(partial_treatment(night))
