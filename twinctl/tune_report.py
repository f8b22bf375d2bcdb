"""The result of `twinctl tune`, as JSON and as text."""

from typing import Any, NamedTuple

from dashboards.pages import tune_page
from twin.units.column.study.tuning.response import neutral_level, quality
from twin.units.column.study.tuning.search import Region
from twin.units.column.study.tuning.study import Assessment, Study
from twinctl.offline import Block


class Result(NamedTuple):
    """What `twinctl tune` found."""

    unit: str
    study: Study
    found: dict[str, Assessment]
    region: Region | None

    @property
    def answer(self) -> Assessment | None:
        return self.found.get("checked") or self.found.get("tuned")

    @property
    def reason(self) -> str:
        if self.answer:
            return self.answer.reason
        if not self.study.controllable:
            return "b has opposite signs in the two directions, so no PI is stable in both. Check the model."
        return "No certified gains were found. Try a finer --grid, other limits, or --certificate wirtinger."


def document(result: Result) -> dict[str, Any]:
    """The answer's fields stand at the top, and the gains that it is compared with under their own keys."""
    unit, study, found, region = result
    nothing = {"kp": None, "ki": None, "certified": False, "reason": result.reason}
    fields = {"unit": unit, "certificate": study.form} | (
        _fields(result.answer) if result.answer else nothing
    )
    fields |= {
        "model": study.config.sources,
        "advice_delay": study.delay,
        "basis": study.basis,
        "period_seconds": float(study.config.period),
        "integral_weight": study.weight,
        "neutral_level": neutral_level(study.column),
    }
    fields |= {key: _fields(item) for key, item in found.items() if item is not result.answer}
    if region:
        counts = {"stable_points": int(region.stable.sum()), "certified_points": int(region.certified.sum())}
        fields["grid"] = region.grid._asdict() | counts
    return fields


def text(result: Result) -> list[Block]:
    """The result for the terminal."""
    (unit, study, found, region), answer = result, result.answer
    headline = f"{tune_page.gains_text(answer)}: {answer.verdict}" if answer else "not certified"
    blocks: list[Block] = [f"{unit}: {headline}", result.reason, study.basis]
    if region:
        blocks.append(
            f"Of {region.stable.size} grid points, {region.stable.sum():.0f} are stable in each direction "
            f"alone and {region.certified.sum():.0f} are certified."
        )
    blocks.append(tune_page.verdict_table(list(found.values()))[:2])
    blocks.append(f"Two figures are rising / falling. ki is per tick of {study.config.period}.")
    if simulated := [item for item in found.values() if item.steps]:
        blocks.append("\nSimulated steps, without noise or pump limits:")
        blocks.append(tune_page.step_table(study, simulated)[:2])
        if any(item.ripple and item.ripple.period for item in simulated):
            blocks.append(tune_page.ripple_note(study))
    if "tuned" in found:
        blocks += ["\nFor the unit's table in the plant file:\n", *_toml(found["tuned"])]
        if len(study.configured.distinct) > 1:
            blocks.append("# and remove kp_falling and ki_falling")
        if len(found["per_direction"].schedule.distinct) > 1:
            blocks += ["\nOr, per direction:\n", *_toml(found["per_direction"])]
    return blocks


def _gains(item: Assessment) -> dict[str, Any]:
    """By the plant file's keys."""
    values = [gain for gains in item.schedule.distinct for gain in gains]
    return dict(zip(("kp", "ki", "kp_falling", "ki_falling"), values, strict=False))


def _toml(item: Assessment) -> list[str]:
    return [f"{key} = {gain}" for key, gain in _gains(item).items()]


def _fields(item: Assessment) -> dict[str, Any]:
    return _gains(item) | {
        "certified": item.certified,
        "reason": item.reason,
        "certificates": item.certificates,
        "cost_bound": item.cost,
        "margins": dict(zip(("rising", "falling"), item.margins, strict=True)),
        "destabilising_cycle": item.cycle,
        "steps": [{"from": step.start, "to": step.target} | quality(step)._asdict() for step in item.steps],
        "ripple": item.ripple,
    }
