"""The saturation index that the model predicts, had the advice been followed."""

from collections.abc import Iterator, Mapping

import numpy as np

from twin.units.wtp import advisor, chemistry, model
from twin.units.wtp.config import Config

TANKS = ("m_acid", "p_acid", "m_filter", "p_filter", "m_outlet", "p_outlet")


def closed_loop(config: Config, ran: Mapping[str, list[float]]) -> Iterator[float]:
    x = None
    columns = (ran[name] for name in ("flow", "ammonium", "temperature", "k12", "k3"))
    for flow, ammonium, celsius, k12, k3 in zip(*columns, strict=True):
        # The estimates of k12 and k3 have the temperature laws in them already.
        drive = model.drive_of(config, flow, 0.0, ammonium, model.LAW_CELSIUS)
        water = model.water_of(config).at(celsius)
        if x is None:
            x = np.insert([ran[name][0] for name in TANKS], model.R, model.settled(k12, k3, drive)[model.R])
        yield chemistry.saturation_index(x[model.M2], x[model.P2], water)
        drive[model.DOSE] = advisor.dose_for(
            config.target_si, *config.acid_dose_limits, k12, k3, drive, water
        )
        model.advance(x, k12, k3, drive, config.period / 60)
