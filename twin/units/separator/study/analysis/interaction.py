"""The model's gains from the two flows to the density, for the relative gain array.

With one output, each relative gain is that flow's share of the authority over the density. It depends on the
inputs' scales, so each flow is measured by its allowed range.
"""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from twin.errors import InputError
from twin.units.separator.config import Config
from twin.units.separator.model import transfers


def scaled_gains(config: Config, hz: float) -> NDArray[Any]:
    if hz > 0.5 / config.period:
        raise InputError(f"a model with a period of {config.period} ends at {0.5 / config.period:g} Hz")
    back = np.exp(-2j * np.pi * hz * config.period)
    gains = [polyval(back, b) / polyval(back, a) for b, a in transfers(config)[:2]]
    return np.array([gains]) * np.ptp([config.heavy_flow_limits, config.recirc_flow_limits], axis=1)
