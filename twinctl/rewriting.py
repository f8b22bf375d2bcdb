"""Change keys in a plant file's text, and leave the user's comments, order and layout as they are."""

from collections.abc import Mapping, MutableMapping
from typing import Any

import tomlkit


def rewrite(text: str, unit: str, changes: Mapping[str, Any]) -> str:
    """Set a unit's keys. None removes a key, and a table is merged into the one that is there."""
    document: Any = tomlkit.parse(text)
    for key, value in changes.items():
        _set(document, ("units", unit, key), value)
    return tomlkit.dumps(document)


def _set(document: Any, path: tuple[str, ...], value: Any) -> None:
    """Looks the table up afresh, since tomlkit gives a snapshot of one that is written in several places."""
    table: MutableMapping[str, Any] = document
    *parents, key = path
    for name in parents:
        table = table[name]
    if value is None:
        table.pop(key, None)
    elif isinstance(old := table.get(key), tomlkit.items.InlineTable) and value.keys() - old.keys():
        table[key] = _inline(old.unwrap() | value)  # tomlkit would spoil the spacing of one that grows
    elif isinstance(value, dict) and key in table:
        for name, entry in value.items():
            _set(document, (*path, name), entry)
    elif isinstance(value, dict) and any(isinstance(entry, dict | list) for entry in value.values()):
        _add(table, key, value)
    elif table.get(key) != value:
        table[key] = _inline(value)


def _add(table: MutableMapping[str, Any], key: str, value: dict[str, Any]) -> None:
    """A table too long for one line gets a line for each entry, as `key.entry = ...`."""
    if isinstance(table, tomlkit.items.Table) and not table.is_super_table():
        for name, entry in value.items():
            table.append(tomlkit.key([key, name]), _inline(entry))
    else:
        table[key] = _inline(value)


def _inline(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    pairs = (
        f"{tomlkit.key(key).as_string()} = {tomlkit.item(_inline(x)).as_string()}"
        for key, x in value.items()
        if x is not None
    )
    return tomlkit.value(f"{{ {', '.join(pairs)} }}")
