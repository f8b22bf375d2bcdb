"""What healthy running adds to a column's fit: the offset's reference, and how far it wanders."""

import numpy as np

from twin.arrays import Array
from twin.identify.record import Record
from twin.units.column.config import Config
from twin.units.column.direction import Direction
from twin.units.column.model import steady_output
from twin.units.column.study.pumps import net_input

SETTLING = 4  # response times, in which a start still shows


def offsets(config: Config, record: Record) -> Array:
    """On each tick, the reading less what the model expects of the inputs, as the running twin sees it."""
    direction, expected = Direction(config.input_sd), np.empty(len(record))
    inputs = net_input(config, record).tolist()
    for part in record.segments:
        direction.restart(inputs[part.start], True)
        level = steady_output(config.rising, inputs[part.start])
        for k in range(part.start, part.stop):
            model = config.rising if direction.rising else config.falling
            level = model.a * level + model.b * inputs[max(k - 1 - model.delay, part.start)] + model.c
            expected[k] = level
            direction.step(inputs[k])
    settled = record.settled(SETTLING * max(config.rising.response, config.falling.response))
    return np.where(settled, record.signals["turbidity"] - expected, np.nan)
