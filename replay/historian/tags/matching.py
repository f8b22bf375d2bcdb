"""Which tags in the files are the plant file's, and whether the two agree on units."""

from collections import Counter
from dataclasses import dataclass

from replay.historian.history import History
from replay.historian.tables.vocabulary import split_unit
from twin.errors import InputError, nearest
from twin.plant import Plant, match_tags
from twin.spec import quantities
from twin.spec.quantities import find_unit

_OTHER_QUANTITIES = (
    quantities.TORQUE,
    quantities.SPEED,
    quantities.DENSITY,
    quantities.MASS_FLOW,
    quantities.FLOW,
    quantities.PRESSURE,
    quantities.TEMPERATURE,
)


@dataclass(frozen=True)
class Matching:
    tags: dict[str, str]  # a tag in the files to the plant file's tag
    missing: dict[str, list[str]]  # a tag of the plant file that the files lack, to their nearest names


def match(plant: Plant, history: History) -> Matching:
    """Match whole names first, then names without the unit in brackets, if only one tag has that name."""
    wanted = list(plant.routes())
    tags = match_tags(wanted, history.tags)
    bare = {tag: split_unit(tag)[0] for tag in history.tags if tag not in tags}
    uses = Counter(bare.values())
    by_name = match_tags(set(wanted) - set(tags.values()), uses)
    for tag, name in bare.items():
        if name != tag and name in by_name and uses[name] == 1:
            tags[tag] = by_name[name]
    spare = [tag for tag in history.tags if tag not in tags]
    missing = {tag: nearest(tag, spare, 3) for tag in wanted if tag not in tags.values()}
    return Matching({tag: tags[tag] for tag in history.tags if tag in tags}, missing)


def check_units(plant: Plant, history: History, matching: Matching) -> None:
    """Refuse a tag whose unit in the files is known to differ from the one that the plant file implies."""
    found = {ours: (tag, history.tags[tag].unit) for tag, ours in matching.tags.items()}
    for name, config in plant.units.items():
        for signal, source in config.tags.items():
            units = config.units_of(signal)
            for tag, unit in (found[ours] for ours in source.tags if ours in found):
                if unit is None or not units:
                    continue
                conversion = find_unit(unit, units)
                clash = (
                    f"the files give {tag!r} in {unit}, but the plant file's units.{name}.tags.{signal} "
                    f"is in {source.unit or next(iter(units))}"
                )
                if conversion is not None and conversion != config.conversion(signal):
                    raise InputError(f'{clash}; set unit = "{unit}" there')
                if conversion is None and any(find_unit(unit, other) for other in _OTHER_QUANTITIES):
                    raise InputError(f"{clash}, which is another quantity; check the tag")
