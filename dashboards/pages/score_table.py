"""The scorecard in words: a section of the report."""

import math
from collections.abc import Iterator, Mapping, Sequence

from dashboards.local import local_time, localized
from dashboards.pages.page import Listing, Section
from dashboards.pages.scorecard import Score
from twin.spec.quantities import spoken

HEADER = (
    "Unit",
    "Goal",
    "Time scored",
    "Within limits as the plant ran",
    "Predicted with the advice",
    "On an unchecked probe",
)
PREDICTION = (
    "Only running time with advice is scored, and the plant is seen through its probes. The figure with the "
    "advice is a prediction, not a measurement: the unit's model in closed loop, under the disturbances that "
    "the twin estimated, with a range for what the model and the probes may get wrong. A lab sample or a "
    "calibration in the journal checks a probe."
)


def section(scores: Mapping[str, Sequence[Score]], zone: str = "UTC") -> Section:
    """A row for each unit and goal, and under them what is missing and why."""
    named = [
        (f"{unit}, from {local_time(score.since, zone)}" if own[1:] else unit, score)
        for unit, own in scores.items()
        for score in own
    ]
    table = Listing(HEADER, [row(name, score) for name, score in named])
    remarks = [
        f"{name}: {localized(text, zone)}" for name, score in named if (text := " ".join(caveats(score)))
    ]
    return Section("Shadow scorecard", [table, *remarks, PREDICTION])


def row(name: str, score: Score) -> list[str]:
    """The cells under `HEADER`."""
    low, high = score.goal.limits
    goal = f"{score.goal.label} " + (f"{low:g} to {high:g}" if high < math.inf else f"at least {low:g}")
    least, most = (f"{100 * end:.0f}" for end in score.range)
    spread = "" if least == most else f" ({least} to {most})"
    unchecked = [f"{signal} {share:.0%}" for signal, share in score.unchecked.items() if share >= 0.005]
    return [
        name,
        goal,
        f"{spoken(score.seconds) if score.seconds else 'none'}, {score.covered:.0%} of the running",
        "-" if score.as_run is None else f"{score.as_run:.1%}",
        "no prediction" if score.predicted is None else f"{score.predicted:.0%}{spread}",
        ", ".join(unchecked) or ("none" if score.seconds else "-"),
    ]


def caveats(score: Score) -> Iterator[str]:
    """Sentences on what a score leaves out."""
    if score.reason:
        yield f"No prediction: {score.reason.rstrip('.')}."
        if not math.isnan(score.unbiased):
            yield f"Only if the probes and the model had no bias would it be {score.unbiased:.0%}."
    elif score.sampled:
        yield "The prediction rests on windows spread over the time."
    if score.withheld and score.covered < 0.95:
        yield f"No advice for {1 - score.covered:.0%} of the running. The commonest reason: {score.withheld}"
