"""Plain data to typed tables and back, with messages that name the key and the nearest valid choice."""

import math
import re
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from twin.errors import InputError, suggest
from twin.spec.quantities import Duration

T = TypeVar("T")


def convert(data: object, table: type[T], path: str) -> T:
    """Build `table` from plain data found at the dotted `path`."""
    _check(data, inspect.type_info(table), path)
    try:
        return msgspec.convert(data, table, dec_hook=lambda _, text: Duration.parse(text))
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at `$")
        raise InputError(f"{path}{place.rstrip('`')}: {_plain(cause)}") from None


def to_data(table: object) -> dict[str, Any]:
    """The inverse of `convert`, with every default written out."""
    return msgspec.json.decode(msgspec.json.encode(table, enc_hook=str))


def _check(value: object, expected: inspect.Type, path: str) -> None:
    """Catch what msgspec would word poorly or let through."""
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{path}: {value} is not a finite number")
    match expected, value:
        case inspect.UnionType(types=options), _:
            for option in options:
                _check(value, option, path)
        case inspect.StructType(fields=fields), dict():
            _check_table(value, expected, {field.encode_name: field.type for field in fields}, path)
        case inspect.DictType(value_type=item), dict():
            for key, entry in value.items():
                _check(entry, item, f"{path}.{key}")
        case inspect.VarTupleType(item_type=item), list():
            for entry in value:
                _check(entry, item, path)
        case inspect.TupleType(item_types=(item, *_)), list():
            for entry in value:
                _check(entry, item, path)
            if len(value) == 2 and all(isinstance(x, int | float) for x in value) and value[0] >= value[1]:
                raise InputError(f"{path}: {value} is impossible; write [low, high], the lower first")
        case inspect.LiteralType(values=choices), str() if value not in choices:
            raise InputError(f"{path}: {value!r} is not a choice; {suggest(value, map(str, choices))}")
        case inspect.FloatType() | inspect.IntType(), int() | float():
            _check_bounds(value, expected, path)


def _check_table(
    data: dict[str, object], table: inspect.StructType, fields: dict[str, inspect.Type], path: str
) -> None:
    for key, entry in data.items():
        if key not in fields:
            raise InputError(f"{path}: unknown key {key!r}; {suggest(key, fields)}")
        _check(entry, fields[key], f"{path}.{key}")
    for field in table.fields:
        if field.required and field.name not in data:
            raise InputError(f"{path}: the key {field.name!r} is missing")


def _check_bounds(value: float, bounds: inspect.FloatType | inspect.IntType, path: str) -> None:
    if bounds.gt is not None and value <= bounds.gt:
        rule = f"above {bounds.gt:g}"
    elif bounds.ge is not None and value < bounds.ge:
        rule = f"{bounds.ge:g} or more"
    elif bounds.lt is not None and value >= bounds.lt:
        rule = f"below {bounds.lt:g}"
    elif bounds.le is not None and value > bounds.le:
        rule = f"{bounds.le:g} or less"
    else:
        return
    raise InputError(f"{path}: {value} is impossible; it must be {rule}")


def _plain(cause: str) -> str:
    """msgspec's type names in the plant file's words."""
    words = {"float": "a number", "int": "a whole number", "str": "text", "bool": "true or false"}
    words |= {"object": "a table", "array": "a list"}

    def translate(match: re.Match[str]) -> str:
        return " or ".join(words.get(name, name) for name in match[1].split(" | ") if name != "null")

    return re.sub("`(.+?)`", translate, "e" + cause[1:]) if cause.startswith("Expected") else cause
