"""What a separator's keys can't be, whatever the machine. Most such values are in the wrong unit."""

from operator import attrgetter

from twin.errors import InputError
from twin.spec.config import UnitConfig

DRY_YEAST, WATER = 1.460, 1.0  # kg/dm3
LIGHTEST = 0.9  # kg/dm3: under hot water, and under any wine or beer
NO_SLURRY = 10.0  # a tag whose `valid` reaches this is, by the user's word, some other quantity
MOST_ERROR = 0.05  # kg/dm3: a meter or a model that is further off can't tell yeast cream from its feed
MOST_CURVATURE = 1000.0  # at which a gain doubles within 0.0005 kg/dm3
SIGNS = {"heavy_flow": -1, "recirc_flow": 1, "inlet_density": 1}  # of each input's gain
FLOWS = (
    *("heavy_flow_limits", "recirc_flow_limits", "target_heavy_flow"),
    *("operating_point.heavy_flow", "operating_point.recirc_flow"),
)
IN_KG_PER_DM3 = "is it in kg/m3? Write it in kg/dm3"


def check(config: UnitConfig) -> None:
    """Raise `InputError` for the first key that can't be right."""
    if config.valid("heavy_density")[1] * config.conversion("heavy_density")[0] < NO_SLURRY:
        _densities(config)
    _flows(config)
    _gains(config)
    _feed(config)


def _densities(config: UnitConfig) -> None:
    for key in ("operating_point.heavy_density", "operating_point.inlet_density", "min_density"):
        density = attrgetter(key)(config)
        if not LIGHTEST <= density <= DRY_YEAST:
            cause = f"{IN_KG_PER_DM3}, like 1.065" if density > 500 else "write it in kg/dm3, like 1.065"
            raise InputError(f"{key}: no yeast slurry has a density of {density:g} kg/dm3; {cause}")
    point = attrgetter("operating_point")(config)
    if point.heavy_density < point.inlet_density:
        raise InputError(
            "operating_point.heavy_density: the heavy phase can't be lighter than the inlet; "
            "are the two densities swapped?"
        )
    for key in ("density_sd", "bias_walk", "density_margin", "density_bias_band", "density_bias_reference"):
        most = DRY_YEAST - WATER if key.startswith("density_bias") else MOST_ERROR
        if abs(value := getattr(config, key) or 0.0) > most:
            raise InputError(f"{key}: {value:g} is far too large for a density's error; {IN_KG_PER_DM3}")


def _flows(config: UnitConfig) -> None:
    most = config.SIGNALS["heavy_flow"].valid[1]
    for key in FLOWS:
        value = attrgetter(key)(config)
        flows = value if isinstance(value, tuple) else (value,)
        if min(flows) < 0:
            raise InputError(f"{key}: a flow can't be negative; write the flow itself in t/h, not a change")
        if max(flows) > most:
            raise InputError(f"{key}: no separator passes {max(flows):g} t/h; is it in kg/h? Write it in t/h")


def _feed(config: UnitConfig) -> None:
    key = "operating_point.feed_flow"
    if (flow := attrgetter(key)(config)) is None:
        return
    if "feed_flow" not in config.tags:
        raise InputError(f"{key}: the model needs the feed flow; give `tags.feed_flow`, or delete this key")
    if flow > config.SIGNALS["heavy_flow"].valid[1]:
        raise InputError(f"{key}: no separator passes {flow:g} t/h; is it in kg/h? Write it in t/h")


def _gains(config: UnitConfig) -> None:
    armax, model, curvature = attrgetter("armax", "model", "curvature")(config)
    heavy, recirc = attrgetter("heavy_flow_limits", "recirc_flow_limits")(config)
    fitted_at = config.fitted.period
    if armax and fitted_at is not None and fitted_at != config.period:
        raise InputError(
            f"armax: its coefficients are per tick of {fitted_at}, and the period is {config.period}; "
            "fit again at this period, or delete `armax` to use the grey box, which suits any period"
        )
    spans = {  # that each input may well move by
        "heavy_flow": heavy[1] - heavy[0],
        "recirc_flow": recirc[1] - recirc[0],
        "inlet_density": 0.01,
    }
    for name, sign in SIGNS.items():
        key = f"armax.{name}" if armax else f"model.{name}.gain"
        gain = sum(getattr(armax, name)) / sum(armax.a) if armax else getattr(model, name).gain
        if gain * sign < 0:
            raise InputError(
                f"{key}: a gain of {gain:.3g} has the wrong sign; recirculation raises the density, as does "
                "a denser inlet, and heavy flow lowers it. Are two tags swapped?"
            )
        if abs(gain) * spans[name] > 2 * DRY_YEAST:
            raise InputError(f"{key}: a gain of {gain:.3g} is more than any yeast gives; {IN_KG_PER_DM3}")
    for name in curvature.__struct_fields__:
        if abs(value := getattr(curvature, name)) > MOST_CURVATURE:
            raise InputError(f"curvature.{name}: {value:g} is a step, not a curve; leave it to `twinctl fit`")
