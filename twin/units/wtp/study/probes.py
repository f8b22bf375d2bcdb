"""What a record and its journal say about the pH probes.

A step test can only infer a probe's bias from the slope of the pH curve. Anything else that changes the
response, such as a pump that delivers less than it logs, gives the same result. A wrong bias moves the advice
by its whole size, so a bias has to agree with the journal and with the other probe before it is written.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from msgspec import structs

from twin.identify.record import Record
from twin.spec.quantities import DAY, HOUR
from twin.units.wtp import budget
from twin.units.wtp.config import PROBES, Config, Errors
from twin.units.wtp.study.runs import Run

LARGE_BIAS = 0.12  # pH; on simulated works with true probes, the test gave biases of up to 0.11
FRESH = 2 * DAY  # a calibration so long before a test, or during it, vouches for the probe
USUAL_INTERVAL = 14 * DAY  # between calibrations
BESIDE = 2 * HOUR  # on each side of a calibration: the readings that give its jump
LEAST_SAMPLES = 5


def error_sd(errors: Errors, age: float = budget.UNKNOWN_AGE) -> float:
    """Of a probe that was calibrated so many seconds ago."""
    return math.hypot(errors.calibration, errors.probe_drift * age / DAY)


def calibrations(record: Record, probe: str) -> list[int]:
    """Their times, in epoch milliseconds."""
    return [x["time"] for x in record.journal if x["action"] == "calibrated" and x["signal"] == probe]


def contradiction(config: Config, test: Record, biases: Mapping[str, float]) -> str | None:
    """Why the model is refuted, if it needs a large bias on a probe that had just been calibrated."""
    start, limit = test.times[0], max(LARGE_BIAS, 3 * error_sd(config.errors, FRESH))
    for probe, bias in biases.items():
        is_fresh = any(start - 1000 * FRESH <= x <= start + 1000 * HOUR for x in calibrations(test, probe))
        if is_fresh and abs(bias) > limit:
            return (
                f"the model only fits if {config.named(probe)} reads {abs(bias):.2f} too "
                f"{'high' if bias > 0 else 'low'}, but the journal says that it had just been calibrated. "
                "Check `inlet_m`, `ion_pairs`, the dose's unit and what the pump really delivers. If the "
                "probes can't be calibrated better than that, say so in `errors.calibration`"
            )
    return None


def measured_errors(config: Config, record: Record) -> Errors:
    """The budget, with the probes' part enlarged if their readings jump far more at calibrations."""
    errors = config.errors
    expected = math.hypot(errors.calibration, error_sd(errors, USUAL_INTERVAL))
    if not expected or not (jumps := list(_jumps(config, record))):
        return errors
    if (ratio := math.sqrt(np.mean(np.square(jumps))) / expected) < 2:
        return errors
    return structs.replace(
        errors,
        calibration=round(min(ratio * errors.calibration, 1.0), 3),
        probe_drift=round(min(ratio * errors.probe_drift, 0.1), 4),
    )


def _jumps(config: Config, record: Record) -> Iterator[float]:
    """Of the gap from the model, at each calibration with readings on both sides."""
    for i, probe in enumerate(PROBES):
        for time in calibrations(record, probe):
            near = record.where(np.abs(record.times - time) <= 1000 * BESIDE)
            if not len(near):
                continue
            gap = near.signals[probe] - Run(config, near).as_described()[i]
            before, after = (gap[side & np.isfinite(gap)] for side in (near.times < time, near.times > time))
            if min(len(before), len(after)) >= LEAST_SAMPLES:
                yield float(np.median(after) - np.median(before))
