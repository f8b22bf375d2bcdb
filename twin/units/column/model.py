"""The column's turbidity, per tick.

    y[k+1] = a y[k] + b u[k - delay] + c + (1 - a) offset,    u = feed_weight × feed pump - discharge pump

There is one set of (a, b, c, delay) for a rising input and one for a falling input. `offset` is ours: how
much higher the real column settles than the model says.
"""

from twin.units.column.config import Dynamics

TIE = 1e-9  # a smaller change of the input keeps the direction


def steady_output(model: Dynamics, u: float) -> float:
    """The turbidity at which a steady input settles."""
    return (model.b * u + model.c) / (1 - model.a)


def steady_input(model: Dynamics, y: float) -> float:
    """The steady input that holds a turbidity."""
    return ((1 - model.a) * y - model.c) / model.b


class Process:
    """The noise-free column, whose direction follows the sign of the input's last change."""

    def __init__(self, rising: Dynamics, falling: Dynamics, y: float, u: float, is_rising: bool) -> None:
        self.rising, self.falling, self.y, self.is_rising = rising, falling, y, is_rising
        self.history = [u] * (max(rising.delay, falling.delay) + 1)  # a ring
        self.newest = 0

    def step(self, u: float, offset: float = 0.0) -> float:
        """Apply u for one tick, and return the next turbidity."""
        change = u - self.history[self.newest]
        if abs(change) > TIE:
            self.is_rising = change > 0
        self.newest = (self.newest + 1) % len(self.history)
        self.history[self.newest] = u
        model = self.rising if self.is_rising else self.falling
        delayed = self.history[self.newest - model.delay]
        self.y = model.a * self.y + model.b * delayed + model.c + (1 - model.a) * offset
        return self.y
