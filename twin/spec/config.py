"""The part of a unit's configuration that every kind shares: its clock, its signals and its alerts."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

import msgspec

from twin.alerts import catalog
from twin.alerts.rule import Rule, plain_rule
from twin.errors import InputError, suggest
from twin.spec.fitted import Fitted
from twin.spec.keys import Keys, Label, Positive, Range
from twin.spec.quantities import DAY, HOUR, MINUTE, Duration, Units, find_unit
from twin.spec.watching import Band, Wander

INPUT_MAX_AGE = 12 * HOUR  # historians log on change, so a setting can stand for a whole shift
DRIFT_THRESHOLD = 13.0  # a log-likelihood ratio: chance reaches it once in e^13, or 440,000, tries


class Signal(NamedTuple):
    """A quantity that a kind of unit reads. The figures are defaults, in the model's unit."""

    units: Units
    valid: Range
    measured: bool = False  # an output, which corrects the filter when fresh; otherwise an input, held
    required: bool = True
    max_age: float = INPUT_MAX_AGE
    stuck_after: float = HOUR
    tolerance: float = 0.0  # how far redundant probes may differ; 0 means 5% of the reading
    label: str = ""  # what a sentence calls it; by default its name

    @property
    def unit(self) -> str:
        return next(iter(self.units), "")


class Source(Keys, frozen=True, kw_only=True):
    """Where a signal comes from: a tag, several redundant tags, or a constant."""

    tag: str | tuple[str, ...] = ()
    constant: float | None = None
    label: Label | None = None
    unit: str | None = None
    max_age: Duration | None = None
    valid: Range | None = None  # in the tag's own unit, like `tolerance`
    tolerance: Positive | None = None
    stuck_after: Duration | None = None
    stale_after: Duration | None = None  # without a usable sample, until `sensor_stale`
    node: str | tuple[str, ...] = ()  # OPC UA node ids, one for each tag

    def __post_init__(self) -> None:
        if bool(self.tags) == (self.constant is not None):
            raise InputError("give either a tag or a constant")
        if not all(tag.strip() for tag in self.tags) or len(set(self.tags)) < len(self.tags):
            raise InputError("a tag's name is blank or repeated")
        if self.nodes and len(self.nodes) != len(self.tags):
            raise InputError("give one node for each tag")

    @property
    def tags(self) -> tuple[str, ...]:
        return (self.tag,) if isinstance(self.tag, str) else self.tag

    @property
    def nodes(self) -> tuple[str, ...]:
        return (self.node,) if isinstance(self.node, str) else self.node


class Running(Keys, frozen=True, kw_only=True):
    """The unit runs while this tag, in its own unit, is above one value, below another, or both."""

    tag: str
    above: float | None = None
    below: float | None = None
    max_age: Duration | None = None
    node: str | None = None

    def __post_init__(self) -> None:
        if self.above is None and self.below is None:
            raise InputError("give `above` or `below`")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise InputError("`above` must be less than `below`")

    def holds(self, value: float) -> bool:
        return (self.above is None or value > self.above) and (self.below is None or value < self.below)


class Pause(Running, frozen=True, kw_only=True):
    """A routine event, such as a backwash, is under way while this condition holds."""

    afterwards: Duration = msgspec.field(default=Duration(0), name="for")  # for which it still shows


class Channel(NamedTuple):
    """One tag as one signal reads it, with every default filled in."""

    signal: str
    tag: str
    scale: float
    offset: float
    valid: Range  # in the tag's own unit
    max_age: float
    measured: bool
    node: str | None

    @property
    def name(self) -> str:
        """What its state is stored under."""
        return f"{self.signal} from {self.tag}"


class Goal(NamedTuple):
    """The estimate that the advice is meant to keep within limits."""

    estimate: str
    label: str
    limits: Range


class UnitConfig(Keys, frozen=True, kw_only=True):
    """Keys common to all kinds. Each kind adds its own, and fills in the class-level tables."""

    SIGNALS: ClassVar[Mapping[str, Signal]]
    ESTIMATES: ClassVar[Mapping[str, str]]  # name to unit
    SETPOINTS: ClassVar[tuple[str, ...]]  # signals that get advice
    MODES: ClassVar[tuple[str, ...]]
    ROUTINE_MODES: ClassVar[tuple[str, ...]] = ()  # a change among these raises no alert
    ALERTS: ClassVar[tuple[Rule | str, ...]] = ()  # that the twin raises itself, besides <parameter>_drift
    THROUGHPUT: ClassVar[str | None] = None  # an input that must be above zero for the unit to be running
    TICK_COST: ClassVar[float] = 1.0  # roughly, against a column's; for sharing units among processes
    RESTART_KEYS: ClassVar[tuple[str, ...]]  # changing one of these discards the estimator's state

    kind: str
    tags: dict[str, Source]
    label: Label | None = None
    period: Duration = Duration(MINUTE)
    lateness: Duration = Duration(5)
    max_jump: Duration = Duration(HOUR)
    emit_every: Annotated[int, msgspec.Meta(ge=1)] | str = 1  # ticks, or a duration
    running: Running | None = None
    pause: Pause | None = None
    warm_up: Duration = Duration(5 * MINUTE)
    learn_for: Duration = Duration(2 * DAY)
    drift_after: Duration = Duration(20 * MINUTE)
    drift_threshold: Positive = DRIFT_THRESHOLD
    flap_changes: Annotated[int, msgspec.Meta(ge=2, le=100)] = 6
    flap_window: Duration = Duration(2 * HOUR)
    fitted: Fitted = Fitted()
    wander: dict[str, Wander] = {}  # by watched parameter  # noqa: RUF012

    def __post_init__(self) -> None:
        if not 0 < self.period <= DAY:
            raise InputError(f"period: {self.period} is impossible; choose from 1ms to 1d")
        if isinstance(self.emit_every, str) and (self.emit_ms % self.period.ms or not self.emit_ms):
            raise InputError(f"emit_every: {self.emit_every} is not a multiple of the period, {self.period}")
        for name in self.tags:
            if name not in self.SIGNALS:
                raise InputError(f"tags: a {self.kind} has no signal {name!r}; {suggest(name, self.SIGNALS)}")
        for name, signal in self.SIGNALS.items():
            if name in self.tags:
                self._check_source(name)
            elif signal.required:
                raise InputError(f'tags: {name} is missing; add {name} = "<its tag in the historian>"')
        for name in self.fitted.range.keys() - self.SIGNALS.keys():
            raise InputError(f"fitted.range: unknown signal {name!r}; {suggest(name, self.SIGNALS)}")
        for name in self.wander.keys() - self.bands().keys():
            raise InputError(f"wander: {name!r} isn't watched; {suggest(name, self.bands())}")

    def _check_source(self, name: str) -> None:
        source, (low, high) = self.tags[name], self.SIGNALS[name].valid
        self.conversion(name)
        if source.constant is not None and self.SIGNALS[name].measured:
            raise InputError(f"tags.{name}: a measured output needs a tag, not a constant")
        if (value := self.constant(name)) is not None and not low <= value <= high:
            raise InputError(f"tags.{name}: the constant is impossible; choose from {low:g} to {high:g}")

    def check(self) -> None:
        """Raise `InputError`, as "key: cause", for what is well formed but can't be physically right.

        A plant file that fails is refused. A run that was stored with one still opens, and gives no advice.
        """

    @property
    def modes_known(self) -> tuple[str, ...]:
        """Every mode that the unit can report."""
        return (*self.MODES, "stopped")

    @property
    def alerts_on_stops(self) -> bool:
        """Do a stop and a start raise the alerts about modes?"""
        return True

    def may_stand_still(self, signal: str) -> bool:
        """Is this output never stuck, however long it reads the same?"""
        return False

    def bands(self) -> dict[str, Band]:
        """The parameters watched for drift. Each has the estimates <name>_sd and <name>_reference."""
        return {}

    def goal(self) -> Goal | None:
        """What the advice is for, if there is any."""
        return None

    def rules(self) -> dict[str, Rule]:
        """The alerts that follow from this kind and these tags, besides `catalog.COMMON`."""
        outputs = tuple(name for name in self.tags if self.SIGNALS[name].measured)
        redundant = [name for name, source in self.tags.items() if source.tags[1:]]
        rules = [
            *(plain_rule(rule) if isinstance(rule, str) else rule for rule in self.ALERTS),
            *(catalog.drift(x, band, self.unit_of(x), outputs) for x, band in self.bands().items()),
            *(catalog.disagreement(x, self.unit_of(x)) for x in redundant),
            *(catalog.lab_mismatch(x, self.tags[x].unit or self.unit_of(x)) for x in outputs),
        ]
        return {rule.name: rule for rule in rules}

    def rule(self, name: str) -> Rule:
        """Any alert's rule."""
        return catalog.rule_of(name, self.rules())

    def alerts(self) -> list[str]:
        """The names of `rules`."""
        return list(self.rules())

    def label_of(self, signal: str) -> str:
        """What a sentence calls a signal."""
        source = self.tags.get(signal)
        return (source and source.label) or self.SIGNALS[signal].label or signal.replace("_", " ")

    def named(self, signal: str, tag: str = "") -> str:
        """A signal's label with its tags, or with one of them: "Chlorine residual (AI-826)"."""
        label, tags = self.label_of(signal), tag or ", ".join(self.tags[signal].tags)
        return label if tags in ("", label) else f"{label} ({tags})"

    def unit_of(self, name: str) -> str:
        """The unit of measure of an estimate or a signal, as the twin has it; empty if nobody has said."""
        if name in self.ESTIMATES and (self.ESTIMATES[name] or name not in self.tags):
            return self.ESTIMATES[name]
        return (name in self.tags and (self.SIGNALS[name].unit or self.tags[name].unit)) or ""

    @property
    def load(self) -> float:
        """Roughly the work for a second of plant time, against a column's."""
        return self.TICK_COST / self.period

    @property
    def emit_ms(self) -> int:
        every = self.emit_every
        return Duration.parse(every).ms if isinstance(every, str) else every * self.period.ms

    def units_of(self, name: str) -> Units:
        return self.SIGNALS[name].units

    def conversion(self, name: str) -> tuple[float, float]:
        """(scale, offset) from the tag's unit to the model's."""
        unit, units = self.tags[name].unit, self.units_of(name)
        if unit is None or not units:
            return 1.0, 0.0
        if (found := find_unit(unit, units)) is None:
            raise InputError(f"tags.{name}: unknown unit {unit!r}; {suggest(unit, units)}")
        return found

    def valid(self, name: str) -> Range:
        """The values that a signal can have, in its tag's own unit."""
        (scale, offset), (low, high) = self.conversion(name), self.SIGNALS[name].valid
        return self.tags[name].valid or ((low - offset) / scale, (high - offset) / scale)

    def tolerance(self, name: str) -> float:
        """How far two readings of a signal may differ, in the model's unit; 0 if nobody has said."""
        given = self.tags[name].tolerance
        return given * self.conversion(name)[0] if given else self.SIGNALS[name].tolerance

    def constant(self, name: str) -> float | None:
        """A signal's constant in the model's unit, if it is given as one."""
        source = self.tags.get(name)
        if source is None or source.constant is None:
            return None
        scale, offset = self.conversion(name)
        return scale * source.constant + offset

    def conditions(self) -> dict[str, Running]:
        """`pause` and `running`, where they are given."""
        given = {"pause": self.pause, "running": self.running}
        return {name: condition for name, condition in given.items() if condition}

    def channels(self) -> list[Channel]:
        """Every tag that the unit reads, in the order of `SIGNALS`, and then those of `conditions`."""
        channels = []
        for name, signal in self.SIGNALS.items():
            if source := self.tags.get(name):
                scale, offset = self.conversion(name)
                age = self._max_age(source.max_age, signal.max_age)
                for tag, node in zip(source.tags, source.nodes or [None] * len(source.tags), strict=True):
                    channels.append(
                        Channel(name, tag, scale, offset, self.valid(name), age, signal.measured, node)
                    )
        for name, condition in self.conditions().items():
            age = self._max_age(condition.max_age, INPUT_MAX_AGE)
            channels.append(Channel(name, condition.tag, 1.0, 0.0, (-1e15, 1e15), age, False, condition.node))
        return channels

    def _max_age(self, given: Duration | None, default: float) -> float:
        return max(default, 3 * self.period) if given is None else float(given)


class Uninstalled(UnitConfig, frozen=True, kw_only=True):
    """A stored unit whose kind isn't installed. It can't run, and its configuration is kept as it was."""

    SIGNALS: ClassVar = {}
    ESTIMATES: ClassVar = {}
    SETPOINTS: ClassVar = ()
    MODES: ClassVar = ()
    RESTART_KEYS: ClassVar = ()

    stored: dict[str, Any]
