"""The commented tables at the end of a draft: one for each kind, for a newcomer to finish."""

from collections.abc import Iterator
from typing import Any

import tomlkit
from msgspec import structs

from twin import kinds
from twin.spec import schema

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


def template(kind: str, running: str | None) -> str:
    """`running` is the condition that the export suggests, if any."""
    return "".join(f"# {line}\n" for line in _lines(kind, running))


def _lines(kind: str, running: str | None) -> Iterator[str]:
    config = kinds.find(kind).config
    defaults = {field.name: field.default for field in structs.fields(config)}
    yield f"[units.{kind}1]"
    yield f'kind = "{kind}"'
    yield f'period = "{defaults["period"]}"  # no shorter than the spacing of the measurements'
    if running:
        yield f"running = {running}  # a stop in the export: is it this unit's?"
    else:
        yield '# running = { tag = "<a flow or a state>", above = 0.5 }  # needed if the unit ever stops'
    for name, signal in config.SIGNALS.items():
        if name in FROM_THE_LAB:
            source, note = '{ tag = "<its tag>", max_age = "8d" }', "a lab value: longer than between samples"
        else:
            source, note = '"<its tag>"', "" if signal.required else "optional"
        remark = "; ".join(filter(None, (signal.unit, note)))
        yield f"{'' if signal.required else '# '}tags.{name} = {source}{f'  # {remark}' * bool(remark)}"
    for key in (key for key in ASKED if key in defaults):
        yield f"{key} = {_written(schema.to_data({key: defaults[key]})[key])}  # {ASKED[key]}"


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_written(item)}' for key, item in value.items())} }}"
    return str(tomlkit.item(value).as_string())
