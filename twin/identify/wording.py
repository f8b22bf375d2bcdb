"""A fit in words and rows of text, for the terminal and the page alike."""

import math
from collections.abc import Sequence

from twin.identify.result import Check, Estimate, Fit
from twin.identify.validation import HORIZONS

PARAMETER_HEADER = ("parameter", "old", "new", "95% interval", "unit", "verdict")
CHECK_HEADER = ("output", "model", *(f"{k} ahead" for k in HORIZONS), "simulated", "old file", "residuals")
REMEDIES = {  # by verdict
    "fitted": "The data gives only a rough value for {}. {}",
    "can't tell": "The data can't tell {}: {}",
    "refuted": "Left out {}: {}",
}


def parameter_row(estimate: Estimate) -> tuple[str, ...]:
    """Numbers have as many digits as the interval supports."""
    width, digits = estimate.high - estimate.low, 5
    if 0 < width < math.inf and estimate.verdict == "fitted" and estimate.value:
        digits = min(
            max(math.floor(math.log10(abs(estimate.value))) - math.floor(math.log10(width)) + 2, 3), 7
        )

    def show(x: float, digits: int) -> str:
        return "-" if math.isnan(x) else f"{float(f'{x:.{digits}g}'):.8g}"

    interval = "" if math.isnan(width) else f"{show(estimate.low, digits)} to {show(estimate.high, digits)}"
    new = show(estimate.value, digits) if estimate.verdict == "fitted" else "kept"
    verdict = estimate.verdict + " roughly" * _rough(estimate)
    verdict += f", given {', '.join(estimate.given)}" if estimate.given else ""
    return estimate.name, show(estimate.old, 7), new, interval, estimate.unit, verdict


def check_row(check: Check) -> tuple[str, ...]:
    """The cells under `CHECK_HEADER`."""
    figures = (*check.ahead.values(), check.simulation, check.before)
    return check.output, check.model, *map(percentage, figures), ", ".join(faults(check)) or "white"


def percentage(fit: float) -> str:
    """A fit percentage; a dash if there is none."""
    return "-" if math.isnan(fit) else f"{fit:.1f}%" if fit > -100 else "< -100%"


def faults(check: Check) -> list[str]:
    """The tests of the residuals that fail."""
    crossed = [f"follow {name}" for name, correlation in check.cross.items() if not correlation.passes]
    return ([] if check.auto.passes else ["correlated"]) + crossed


def remedies(estimates: Sequence[Estimate]) -> list[str]:
    """A paragraph for each test that is wanted, with the parameters that it would settle."""
    groups: dict[tuple[str, str], list[str]] = {}
    for estimate in estimates:
        if estimate.remedy:
            groups.setdefault((estimate.verdict, estimate.remedy), []).append(estimate.name)
    return [REMEDIES[verdict].format(", ".join(names), remedy) for (verdict, remedy), names in groups.items()]


def _rough(estimate: Estimate) -> bool:
    return estimate.verdict == "fitted" and bool(estimate.remedy)


def cautions(fit: Fit) -> list[str]:
    """Reasons not to rely on the new file."""
    found = [] if fit.checks or not fit.changes else ["The record is too short to validate the fit."]
    if any(estimate.verdict == "refuted" for estimate in fit.estimates):
        found.append("The validation refuted some values, and they were not written.")
    for check in fit.checks if fit.changes else ():
        if any(not correlation.passes for correlation in check.cross.values()):
            found.append(
                f"The errors in {check.output} follow an input's moves: the model misses some response."
            )
        if check.wanders:
            found.append(f"{check.output} wanders from the model. Leave out any upset with --from and --to.")
    return found
