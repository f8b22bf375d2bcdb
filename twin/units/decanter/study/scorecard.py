"""The torque that the model predicts, had the advice been followed."""

from collections.abc import Iterator, Mapping

from twin.units.decanter import advisor
from twin.units.decanter.config import Config
from twin.units.decanter.model import discretise


def closed_loop(config: Config, ran: Mapping[str, list[float]]) -> Iterator[float]:
    model, speed = discretise(config), ran["diff_speed"][0]
    x, gain = model.settled(speed), model.gain
    for tau0 in ran["tau0"]:
        yield tau0 + model.torque(x, speed)
        x, (speed, _) = model.advance(x, speed), advisor.advise(config, gain, tau0, speed)
