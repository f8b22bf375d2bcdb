"""The rules that every kind of unit has, and those that follow from its parameters and its probes."""

from twin.alerts.messages import capitalized
from twin.alerts.rule import Rule, plain_rule
from twin.spec.watching import Band

CHECK_CLOCKS = "Check the clocks of the measurements' sources."
COMMON = {
    rule.name: rule
    for rule in (
        Rule("mode_change", "Mode changed", severity="info", topic="mode"),
        Rule(
            "mode_flapping",
            "Mode keeps changing",
            "Check what keeps moving the feed or the settings.",
            topic="mode",
            keys=("flap_changes", "flap_window"),
        ),
        Rule(
            "model_mismatch",
            "Model doesn't match the measurements",
            "Check the probes. If the plant has changed, fit the model again with `twinctl fit`.",
            topic="model",
            estimate="misfit",
        ),
        Rule(
            "sensor_stale",
            "Measurement missing",
            "Check the instrument, and whether the historian or gateway still receives it.",
            topic="instrument",
            keys=("max_age", "stale_after"),
        ),
        Rule(
            "sensor_stuck",
            "Measurement frozen",
            "Check whether the instrument is blocked, has failed, or is held in manual.",
            topic="instrument",
            keys=("stuck_after",),
        ),
        Rule(
            "twin_failed",
            "Twin failed",
            "Check the unit's latest measurements, and its plant file.",
            "critical",
            "twin",
        ),
        Rule(
            "clock_excursion", "Clock jumped and came back", CHECK_CLOCKS, topic="records", keys=("max_jump",)
        ),
        Rule("clock_skew", "Clocks disagree", CHECK_CLOCKS, topic="records", keys=("lateness",)),
        Rule(
            "records_rejected",
            "Measurements rejected",
            "Check `twinctl events rejected`, which gives each cause.",
            topic="records",
        ),
    )
}


def drift(parameter: str, band: Band, unit: str, signals: tuple[str, ...]) -> Rule:
    """`<parameter>_drift`. It is about these signals, unless the band names its own."""
    above, below = band.titles or (f"{capitalized(band.label)} {x} than normal" for x in ("higher", "lower"))
    return Rule(
        f"{parameter}_drift",
        above,
        band.caveat,
        topic="drift",
        title_below=below,
        subject=band.label,
        unit=unit,
        relative=band.relative,
        signals=band.signals or signals,
        estimate=parameter,
        keys=(f"{parameter}_band", "drift_threshold", "drift_after"),
        detector=band.detector,
    )


def limit(signal: str, subject: str, unit: str, check: str, key: str = "") -> Rule:
    """`<signal>_limit`, for `Alerts.limit`."""
    name = capitalized(subject.removeprefix("the "))
    return Rule(
        f"{signal}_limit",
        f"{name} too high",
        check,
        title_below=f"{name} too low",
        subject=subject,
        unit=unit,
        signals=(signal,),
        estimate=signal,
        keys=(key or f"{signal}_limits",),
    )


def disagreement(signal: str, unit: str) -> Rule:
    """`<signal>_disagree`, for redundant probes."""
    return Rule(
        f"{signal}_disagree",
        "Probes disagree",
        "Check each of them against a sample, and calibrate the one that is off.",
        topic="instrument",
        unit=unit,
        signals=(signal,),
        keys=("tolerance",),
    )


def lab_mismatch(signal: str, unit: str) -> Rule:
    """`<signal>_lab_mismatch`, for a measured output."""
    return Rule(
        f"{signal}_lab_mismatch",
        "Lab sample contradicts the probe",
        "Check and calibrate the probe, and enter `calibrated` in the journal. If the lab value was a "
        "mistake, withdraw it.",
        topic="lab",
        unit=unit,
        signals=(signal,),
        keys=("tolerance",),
    )


def rule_of(name: str, declared: dict[str, Rule]) -> Rule:
    """An alert's rule, also if its kind no longer declares it, or isn't installed."""
    return declared.get(name) or COMMON.get(name) or plain_rule(name)
