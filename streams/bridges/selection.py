"""Which of a run's units a bridge feeds, and by which tags and nodes.

Without a plant file of its own, a bridge feeds the whole run. With one, it feeds the file's units as the file
has them, and from then on follows what changes in the run. Two PLCs often have the same node ids, so it never
takes up a unit that the run had before it started, or that is in another bridge's file.
"""

from collections.abc import Collection
from typing import Any, TypeVar

from msgspec.structs import replace

from streams.runs import Manifest
from twin.plant import Plant
from twin.spec.config import Running, Source, UnitConfig

S = TypeVar("S", Source, Running)


class Selection:
    """`file` is the bridge's own plant file, if it has one. With `chosen`, no other unit is ever fed."""

    def __init__(self, run: Manifest, file: Plant | None, chosen: Collection[str] | None) -> None:
        self._run, self._chosen = run, chosen
        self._not_ours = set(run.plant.units) if file else None  # unless they are in the file
        self._in_file: dict[str, UnitConfig] = {}  # as the file last had them
        self._own: dict[str, UnitConfig] = {}  # the same units, as they are fed
        if file:
            self.read_file(file)

    @property
    def plant(self) -> Plant:
        """The units to feed now."""
        joined = {name: unit for name, unit in self._run.plant.units.items() if self._takes_up(name)}
        own = {name: unit for name, unit in self._own.items() if name not in self._run.retired}
        return Plant(self._run.whole.site, joined | own)

    def read_file(self, file: Plant) -> None:
        """Take up the file's new units. An edit of another unit waits until the run changes too."""
        self._in_file |= {name: unit for name, unit in file.units.items() if self._is_chosen(name)}
        self._own = self._in_file | self._own

    def unregistered(self, run: Manifest) -> Plant:
        """The file's units that the run lacks, or doesn't know to be in a bridge's file."""
        units = {name: unit for name, unit in self._own.items() if name not in run.in_bridge_files}
        return Plant(run.whole.site, units)

    def follow(self, run: Manifest) -> None:
        """Take up what has changed in the run since the last call."""
        for name, fed in self._own.items():
            before, now = self._run.whole.units.get(name, fed), run.whole.units.get(name, fed)
            if now != before:
                self._own[name] = _with_own_nodes(now, before, fed, self._in_file[name])
        self._run = run

    def _is_chosen(self, name: str) -> bool:
        return not self._chosen or name in self._chosen

    def _takes_up(self, name: str) -> bool:
        if self._not_ours is not None and (name in self._not_ours or name in self._run.in_bridge_files):
            return False
        return self._is_chosen(name)


def _with_own_nodes(now: UnitConfig, before: UnitConfig, fed: UnitConfig, in_file: UnitConfig) -> UnitConfig:
    """The run's new configuration. A tag keeps the bridge's node, unless the run has just given it one."""

    def with_node(signal: str, source: S) -> S:
        if source.node and source.node != _nodes(before).get((signal, source.tag)):
            return source
        own = _nodes(fed if source.node else in_file)
        return replace(source, node=own.get((signal, source.tag), source.node))

    tags = {signal: with_node(signal, source) for signal, source in now.tags.items()}
    conditions = {name: with_node(name, condition) for name, condition in now.conditions().items()}
    return replace(now, tags=tags, **conditions)


def _nodes(unit: UnitConfig) -> dict[tuple[str, Any], Any]:
    """By signal and tag."""
    nodes: dict[tuple[str, Any], Any] = {
        (name, source.tag): source.node for name, source in unit.tags.items()
    }
    return nodes | {(name, one.tag): one.node for name, one in unit.conditions().items()}
