"""The commented tables at the end of a draft: one for each kind, for a newcomer to finish."""

from collections.abc import Iterator, Mapping
from typing import Any

import tomlkit
from msgspec import structs

from twin import kinds
from twin.errors import InputError
from twin.spec import schema
from twin.spec.config import UnitConfig
from twin.spec.quantities import Duration

UNKNOWN = '{ tag = "<a flow or a state>", above = 0.5 }'
FROM_THE_LAB = {"ammonium"}
ASKED = {  # what no fit can find out. A key that its kind lacks is left out.
    "target_torque": "Nm",
    "diff_speed_limits": "rpm",
    "target_turbidity": "in the probe's unit",
    "discharge_pump_limits": "Hz",
    "min_density": "kg/dm3",
    "target_heavy_flow": "t/h",
    "heavy_flow_limits": "t/h",
    "recirc_flow_limits": "t/h",
    "volumes": "m3",
    "inlet_m": "the raw water's alkalinity, mmol/l",
    "inlet_p": "its p-number, mmol/l",
    "calcium": "mmol/l",
    "target_si": "the outlet's saturation index",
    "si_limits": "the range that it may have",
    "acid_dose_limits": "mmol/l",
}
HEADING = """\
# A twin with a model: take the "# " off one table below, put in your tags and your own figures, and run
# `twinctl fit`. Each comment gives the unit that is assumed. For another: { tag = "...", unit = "..." }.
"""


def template(kind: str, name: str, running: str | None, spacing: Duration) -> str:
    """`running` is the condition that the export suggests, if any. `spacing` is that of its densest tag."""
    try:
        config = kinds.find(kind).config
    except InputError as error:  # another package's fault, which needn't cost the draft
        return f"# No table, because {' '.join(str(error).split())}\n"
    defaults = {field.name: field.default for field in structs.fields(config)}
    sparse = spacing > defaults["period"]
    period = f"the export's samples are {spacing} apart: use that, or export more densely" if sparse else ""
    lines = [
        _line(f"[units.{name}]"),
        _line(f"kind = {_written(kind)}"),
        _line(f'period = "{defaults["period"]}"', period),
        _running(config, running),
        *_tags(config),
        *_figures(config, defaults if kind in kinds.BUILT_IN else {}),
    ]
    return "".join(lines)


def _running(config: type[UnitConfig], found: str | None) -> str:
    condition = f"running = {found or UNKNOWN}"
    if config.THROUGHPUT:
        return _line(f"# {condition}", f"needed only if it stops with `{config.THROUGHPUT}` above zero")
    if found:
        return _line(condition, "a stop in the export: is it this unit's?")
    return _line(f"# {condition}", "needed if it ever stops")


def _tags(config: type[UnitConfig]) -> Iterator[str]:
    for name, signal in config.SIGNALS.items():
        source, note = '"<its tag>"', "" if signal.required else "optional"
        if name in FROM_THE_LAB:
            source = '{ tag = "<its tag>", max_age = "8d" }'
            note = "a lab value: max_age must outlast the time between samples"
        yield _line(f"{'' if signal.required else '# '}tags.{name} = {source}", signal.unit, note)


def _figures(config: type[UnitConfig], defaults: Mapping[str, Any]) -> Iterator[str]:
    for field in structs.fields(config):
        if field.required and field.name not in ("kind", "tags"):
            yield _line(f'{field.encode_name} = "<your figure>"')
    for key in (key for key in ASKED if defaults.get(key) is not None):
        yield _line(f"{key} = {_written(schema.to_data({key: defaults[key]})[key])}", ASKED[key])


def _line(text: str, *remarks: str) -> str:
    remark = "; ".join(filter(None, remarks))
    return f"# {text}  # {remark}\n" if remark else f"# {text}\n"


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_written(item)}' for key, item in value.items())} }}"
    return str(tomlkit.item(value).as_string())
