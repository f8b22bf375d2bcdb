"""The plant description: a plant file's text, parsed and checked."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from twin import kinds
from twin.errors import InputError, suggest
from twin.spec import schema
from twin.spec.config import Uninstalled, UnitConfig
from twin.spec.keys import Keys
from twin.spec.text import parse_toml

VERSION = 1


class Site(Keys, frozen=True, kw_only=True):
    """The [plant] table."""

    version: int = VERSION
    name: str = "plant"
    timezone: str = "UTC"

    def __post_init__(self) -> None:
        if self.version != VERSION:
            raise InputError(f"version {self.version} is unknown to this release, which reads {VERSION}")
        try:
            ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            hint = suggest(self.timezone, sorted(available_timezones()))
            raise InputError(f"unknown timezone {self.timezone!r}; {hint}") from None


class _Document(Keys, frozen=True, kw_only=True):
    units: dict[str, dict[str, Any]]
    plant: Site = Site()


@dataclass(frozen=True)
class Plant:
    site: Site
    units: dict[str, UnitConfig]

    def unit(self, name: str) -> UnitConfig:
        if name not in self.units:
            raise InputError(f"the plant has no unit {name!r}; {suggest(name, self.units)}")
        return self.units[name]

    def only(self, names: Iterable[str]) -> "Plant":
        return Plant(self.site, {name: self.unit(name) for name in names})

    def routes(self) -> dict[str, list[str]]:
        """For each tag, the units that read it."""
        routes: dict[str, list[str]] = {}
        for name, config in self.units.items():
            for tag in dict.fromkeys(channel.tag for channel in config.channels()):
                routes.setdefault(tag, []).append(name)
        return routes

    def to_data(self) -> dict[str, Any]:
        """Plain data with every default written out, which `plant_from_data` reads back."""
        units = {
            name: unit.stored if isinstance(unit, Uninstalled) else unit for name, unit in self.units.items()
        }
        return schema.to_data({"plant": self.site, "units": units})


def parse_plant(content: bytes | str, source: str = "the plant file") -> Plant:
    """Read a plant file's content; `source` names it in messages."""
    try:
        plant = plant_from_data(parse_toml(content))
        for name, config in plant.units.items():
            _check(name, config)
        return plant
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _check(name: str, config: UnitConfig) -> None:
    """What is asked of a plant file, and not of a description that a run has stored."""
    try:
        kinds.find(config.kind)
        config.check()
    except InputError as error:
        raise InputError(f"units.{name}: {error}") from None


def plant_from_data(data: dict[str, Any]) -> Plant:
    try:
        document = schema.convert(data, _Document, "")
    except InputError as error:
        raise InputError(str(error).lstrip(".: ")) from None
    if not document.units:
        raise InputError("there are no units; add a [units.<name>] table")
    return Plant(document.plant, {name: unit_from_data(name, unit) for name, unit in document.units.items()})


def unit_from_data(name: str, data: dict[str, Any]) -> UnitConfig:
    path = f"units.{name}"
    if not name.strip() or not name.isprintable() or len(name) > 100:
        raise InputError(f"units: {name!r} can't be a unit's name; use 1 to 100 printable characters")
    kind = data.get("kind")
    if not isinstance(kind, str):
        problem = "the key 'kind' is missing" if kind is None else f"unknown kind {kind!r}"
        raise InputError(f"{path}: {problem}; {suggest('', kinds.names())}")
    if not kinds.is_installed(kind):
        return Uninstalled(kind=kind, tags={}, stored=data)
    if isinstance(tags := data.get("tags"), dict):
        sources = {key: {"tag": src} if isinstance(src, str | list) else src for key, src in tags.items()}
        data = data | {"tags": sources}
    config: UnitConfig = schema.convert(data, kinds.find(kind).config, path)
    return config


def fold_tag(tag: str) -> str:
    """A tag without its letter case and stray spaces."""
    return "".join(tag.casefold().split())


def match_tags(wanted: Iterable[str], found: Iterable[str]) -> dict[str, str]:
    """Map the tags found in some data to the plant file's.

    An exact match always holds. A match despite case and spaces holds only if no other tag, on either
    side, looks the same.
    """
    wanted, found = set(wanted), set(found)
    loose = {fold_tag(tag): tag for tag in wanted}
    lookalikes = Counter(map(fold_tag, wanted)) + Counter(map(fold_tag, found))
    matches = {tag: tag for tag in found & wanted}
    for tag in found - wanted:
        if (folded := fold_tag(tag)) in loose and lookalikes[folded] == 2:
            matches[tag] = loose[folded]
    return matches
