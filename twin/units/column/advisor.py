"""PI advice for the discharge pump.

    u[k] = u[k-1] + kp (e[k] - e[k-1]) + ki e[k-1]

This is the paper's PI in its velocity form, with u[k-1] the input that the plant really got. The plant's own
setting is the integrator, so advice that nobody follows can't wind up. Advice arrives some ticks late, so a
follower adds the change to its newest setting. The move itself builds on a setting that is by then old.

Where `feed_weight` is known, the pump also follows each change of the feed. That feedforward lies outside the
loop, so it changes neither the loop's stability nor the gains that `tune` finds.
"""

import math

from twin.numeric import clamp
from twin.units.column.config import Config
from twin.units.column.feed import Feed
from twin.units.column.model import steady_input
from twin.units.column.stability import margins


def gains(config: Config, rising: bool) -> tuple[float, float]:
    """kp and ki in this direction."""
    kp = config.kp if rising or config.kp_falling is None else config.kp_falling
    ki = config.ki if rising or config.ki_falling is None else config.ki_falling
    return kp, ki


def objection(config: Config) -> str | None:
    """Why these gains are not fit to follow on this model, if so. A certificate asks for more."""
    for rising, model in ((True, config.rising), (False, config.falling)):
        kp, ki = gains(config, rising)
        # Without integral action, the least of it decides.
        if not margins(model.delayed(config.advice_delay), (kp, ki or math.copysign(1e-12, model.b))):
            return (
                "The gains kp and ki make an unstable loop with this model. Find others with `twinctl tune`."
            )
    return None


def next_move(config: Config, rising: bool, turbidity: float, previous: float, discharge: float) -> float:
    """The discharge pump's next setting, from the turbidity now and a tick ago."""
    kp, ki = gains(config, rising)
    change = kp * (previous - turbidity) + ki * (config.target_turbidity - previous)
    return clamp(discharge - change, config.discharge_pump_limits)


def steady_target(config: Config, rising: bool, offset: float, feed: float) -> float:
    """The setting that holds the target turbidity, by the current direction's model."""
    u = steady_input(config.rising if rising else config.falling, config.target_turbidity - offset)
    return clamp(config.net_input(feed, 0.0) - u, config.discharge_pump_limits)


def feed_move(config: Config, rising: bool, offset: float, feed: Feed) -> float:
    """How far this tick's change of feed moves the steady target, which stops at the pump's limits."""
    if config.feed_weight is None:
        return 0.0
    return steady_target(config, rising, offset, feed.now) - steady_target(
        config, rising, offset, feed.before
    )
