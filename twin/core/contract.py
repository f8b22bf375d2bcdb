"""What a kind's twin is given on a tick, and what it gives back.

Everything goes by name: signals by the names in the kind's `SIGNALS`, estimates by those in `ESTIMATES`. So a
later release can add either, and nothing that was stored moves out of place. NaN stands for unknown.

A twin only ever sees a running plant with known inputs. It keeps to three rules:

1. No clock, no I/O, and no randomness but a generator of its own.
2. Every attribute that changes is named in its class's `STATE`.
3. Its state has a fixed size.

The journal and `pause` reach the twin, and every stateful object within it, through whichever of these
methods each has:

    calibrated(signal)        That probe's error starts afresh, and the step in its reading is no drift.
    checked(signal, error)    A lab sample found the probe reading so much too high.
    withdrawn(signal)         The lab's last finding was a mistake. The one before it follows as `checked`.
    paused(flag)              A routine event has begun, or no longer shows. Drift is not judged meanwhile.
    relearn()                 The present state is the new normal. The drift alerts are resolved already.
"""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple, Protocol, TypeAlias

Values: TypeAlias = Mapping[str, float]


class Advice(NamedTuple):
    """For each setpoint, its next move as `<name>` and its steady target as `<name>_target`.

    With no values, the status says why: "untrusted" with a reason, "warming_up", or else the solver has
    failed.
    """

    values: dict[str, float] | None
    solver: str | None = None  # a solver's own word on how it ended
    status: str = "ok"
    reason: str | None = None

    @classmethod
    def untrusted(cls, reason: str) -> "Advice":
        """`reason` says in plain words what is wrong and what to do. It holds no figure that moves."""
        return cls(None, None, "untrusted", reason)


class Outcome(NamedTuple):
    """One tick's results."""

    estimates: Values
    status: str
    advice: Values | None
    solver: str | None
    actual: Values  # the settings that the plant really has
    reason: str | None = None  # why the advice is withheld


class Twin(Protocol):
    """A kind's mathematics, built as `Twin(config, alerts)`. Subclass it to get the defaults."""

    STATE: ClassVar[tuple[str, ...]]
    mode: str | None  # None until it can tell

    def restart(self, signals: Values, seconds: float) -> None:
        """Begin, or resume after `seconds` unseen: settle the fast states, and doubt the parameters."""
        raise NotImplementedError

    def step(self, signals: Values) -> None:
        """Advance one period. Required inputs are known; an output is NaN unless it has a fresh sample."""
        raise NotImplementedError

    def estimates(self) -> Values:
        """A new mapping with each of `ESTIMATES`."""
        raise NotImplementedError

    def advise(self, signals: Values) -> Advice:
        """What to do, starting from the settings in `signals`. Asking changes no state."""
        return Advice({})
