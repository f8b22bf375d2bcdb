"""What a water works' plant file can't physically say, each with its likely cause."""

from operator import attrgetter

from twin.errors import InputError
from twin.spec.config import UnitConfig

IN_MG = "Is it in mg/l? It must be in mmol/l"
AS_PH = "It is an index near 0, neither a pH nor a percentage"
AS_BIAS = "It is what the probe reads too high, in pH, not its reading or millivolts"
AS_FRACTION = "It is a fraction, not a percentage"
POSSIBLE = {  # key: lowest, highest, likely cause
    "acid_dose_limits": (0, 20, "A dose is never negative, and is in mmol/l, not mg/l"),
    "target_si": (-3, 3, AS_PH),
    "si_limits": (-5, 5, AS_PH),
    "ph_acid_bias": (-2, 2, AS_BIAS),
    "ph_outlet_bias": (-2, 2, AS_BIAS),
    "ph_sd": (1e-5, 1, "It is the probes' noise, in pH"),
    "process_sd": (0, 0.1, IN_MG),
    "k12_walk": (0, 1, AS_FRACTION),
    "k3_walk": (0, 3, "It is in 1/min for each √minute"),
    "inlet_m": (0.01, 20, f"{IN_MG}: divide mg/l of CaCO3 by 50"),
    "inlet_p": (-20, 10, IN_MG),
    "calcium": (0.001, 20, f"{IN_MG}: divide mg/l of calcium by 40"),
    "probe_lag": (0, 3600, "It is in seconds"),
    **{f"volumes.{tank}": (1e-4, 1e7, "It is in m3") for tank in ("acid", "filter", "transport")},
    "errors.calibration": (0, 1, "It is in pH"),
    "errors.probe_drift": (0, 0.1, "It is in pH a day"),
    "errors.raw_ph": (0, 1, "It is a standard deviation, not the pH itself"),
    "errors.raw_alkalinity": (0, 0.5, AS_FRACTION),
    "errors.ammonium": (0, 2, AS_FRACTION),
}


def check(config: UnitConfig) -> None:
    """Raise `InputError` for the first key that can't be right."""
    for key, (low, high, cause) in POSSIBLE.items():
        value = attrgetter(key)(config)
        for number in value if isinstance(value, tuple) else [value]:
            if number is not None and not low <= number <= high:
                raise InputError(f"{key}: {number:g} is outside {low:g} to {high:g}. {cause}")
    dose_limits, inlet_m = attrgetter("acid_dose_limits", "inlet_m")(config)
    if dose_limits[0] >= inlet_m:
        raise InputError(
            f"acid_dose_limits: the least dose would use up all the alkalinity, inlet_m. {IN_MG}"
        )
