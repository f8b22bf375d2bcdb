"""The turbidity that the model predicts, had the advice been followed."""

from collections.abc import Iterator, Mapping

from twin.units.column import advisor
from twin.units.column.config import Config
from twin.units.column.model import Process


def closed_loop(config: Config, ran: Mapping[str, list[float]]) -> Iterator[float]:
    previous, discharge = ran["turbidity"][0], ran["discharge_pump"][0]
    process = Process(config.rising, config.falling, previous, ran["feed_pump"][0] - discharge, True)
    for feed, offset in zip(ran["feed_pump"], ran["offset"], strict=True):
        yield process.y
        discharge = advisor.next_move(config, process.is_rising, process.y, previous, discharge)
        previous = process.y
        process.step(feed - discharge, offset)
