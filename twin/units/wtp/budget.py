"""The budget of errors: what else, besides k12 and k3, moves the two readings?

Thirty per cent of either rate is about 0.03 pH. So is a fortnight's drift of a probe, an ordinary change of
the raw water, or a week-old ammonium value. Two readings can't tell seven causes apart, but each cause has a
likely size. With those variances V, and the readings' slopes H to each, a gap g from the model is shared as

    shares = V Hᵀ (H V Hᵀ)⁻¹ g        and the doubt that remains is        V - V Hᵀ (H V Hᵀ)⁻¹ H V

The doubt goes into `k12_sd` and `k3_sd`. On a works that `wanders`, the shares of the water and the probes
correct what the estimator is given. Otherwise the whole gap stays with the rates.

The gap is shared afresh each time. A filter would pile up certainty from errors that are not noise.
"""

import math

import numpy as np

from twin.core.compiled import Array, kernel
from twin.core.kalman import condition, dot, innovation_variance
from twin.spec.quantities import DAY
from twin.units.wtp import chemistry, model
from twin.units.wtp.config import PROBES, RATES, Config

K12, K3, RAW_PH, RAW_M, AMMONIUM, BIAS = range(6)  # the causes; the second probe's bias follows
CAUSES = 7  # the rates and the ammonium are logarithms of ratios, and RAW_M is a fraction
RATE_SD, FREE_SD = 0.25, 1.0  # of a rate on a works that wanders, and on one that doesn't
REFERENCE_SD = 0.15  # of a fitted rate, when a gap is judged
PLAUSIBLE = 1.5  # standard deviations: a gap beyond that widens the rates' intervals in proportion
FORM_SD = 0.2  # of a rate, because a real tank has other equations
UNKNOWN_AGE, OLDEST = 9 * DAY, 28 * DAY  # of a probe's calibration
LAB_PH_SD, AMMONIUM_MEMORY, FRESH_AMMONIUM = 0.02, 2 * DAY, 0.3  # the last is a share of its variance
NUDGE, GAP_VARIANCE = 1e-4, 0.005**2


@kernel
def corrected(drive: Array, shares: Array, p_per_ph: float) -> Array:
    """The drive with the raw water and the ammonium as the shares have them."""
    new = drive.copy()
    new[model.M_IN] *= 1 + shares[RAW_M]
    new[model.P_IN] = (drive[model.P_IN] + p_per_ph * shares[RAW_PH]) * (1 + shares[RAW_M])
    new[model.AMMONIUM] *= math.exp(shares[AMMONIUM])
    return new


@kernel
def p_per_ph(drive: Array, water: Array) -> float:
    """How the raw water's P moves with its pH."""
    m, p = drive[model.M_IN], drive[model.P_IN]
    return NUDGE / (chemistry.ph(m, p + NUDGE, water) - chemistry.ph(m, p, water))


@kernel
def _steady(shares: Array, k12: float, k3: float, drive: Array, water: Array, raw: float) -> Array:
    x = model.settled(k12 * math.exp(shares[K12]), k3 * math.exp(shares[K3]), corrected(drive, shares, raw))
    acid, outlet = (
        chemistry.ph(x[model.M0], x[model.P0], water),
        chemistry.ph(x[model.M2], x[model.P2], water),
    )
    return np.array([acid + shares[BIAS], outlet + shares[BIAS + 1]])


@kernel
def slopes(shares: Array, k12: float, k3: float, drive: Array, water: Array) -> tuple[Array, Array]:
    """H, of shape (2, CAUSES), and how far the shares move the two steady readings."""
    raw, H = p_per_ph(drive, water), np.empty((2, CAUSES))
    moved = _steady(shares, k12, k3, drive, water, raw)
    for j in range(CAUSES):
        nudged = shares.copy()
        nudged[j] += NUDGE
        readings = _steady(nudged, k12, k3, drive, water, raw)
        H[0, j], H[1, j] = (readings[0] - moved[0]) / NUDGE, (readings[1] - moved[1]) / NUDGE
    return H, moved - _steady(np.zeros(CAUSES), k12, k3, drive, water, raw)


@kernel
def _share(expected: Array, variances: Array, H: Array, gap: Array) -> tuple[Array, Array]:
    """The shares and their variances. One probe is taken in after the other."""
    mean, cov = expected, np.zeros((CAUSES, CAUSES))
    for j in range(CAUSES):
        cov[j, j] = variances[j]
    for probe in range(2):
        mean, cov = condition(mean, cov, H[probe], GAP_VARIANCE, gap[probe] - dot(H[probe], mean))
    return mean, np.array([cov[j, j] for j in range(CAUSES)])


@kernel
def _credible(shares: Array, expected: Array, variances: Array) -> Array:
    """Beyond five standard deviations a cause explains nothing, and the model is wrong."""
    for j in range(CAUSES):
        reach = 5 * math.sqrt(variances[j])
        shares[j] = max(expected[j] - reach, min(shares[j], expected[j] + reach))
    shares[RAW_M] = max(shares[RAW_M], -0.5)
    return shares


@kernel
def surprises(variances: Array, H: Array, gap: Array) -> tuple[float, float, float, float]:
    """The first gap and its sd; then what it leaves unexplained of the second, and the sd of that."""
    mean, cov = np.zeros(CAUSES), np.zeros((CAUSES, CAUSES))
    for j in range(CAUSES):
        cov[j, j] = variances[j]
    first = math.sqrt(innovation_variance(cov, H[0], GAP_VARIANCE))
    mean, cov = condition(mean, cov, H[0], GAP_VARIANCE, gap[0])
    return gap[0], first, gap[1] - dot(H[1], mean), math.sqrt(innovation_variance(cov, H[1], GAP_VARIANCE))


class ProbeError:
    """What the journal has said of one probe."""

    STATE = ("undone", "found", "variance", "age")

    def __init__(self, signal: str, config: Config) -> None:
        self.signal, self.config = signal, config
        self.undone = 0.0  # the plant file's bias, once a calibration has removed it
        self.found = 0.0  # what it reads too high besides, by lab samples
        self.variance, self.age = config.errors.calibration**2, UNKNOWN_AGE  # at the last word, and since

    @property
    def doubt(self) -> float:
        """The variance of its error."""
        return self.variance + (self.config.errors.probe_drift * min(self.age, OLDEST) / DAY) ** 2

    def calibrated(self, signal: str) -> None:
        """Its error starts afresh."""
        if signal == self.signal:
            self.undone = 0.0 if self.config.learn_bias else self._stated()
            self.found, self.variance, self.age = 0.0, self.config.errors.calibration**2, 0.0

    def checked(self, signal: str, error: float) -> None:
        """Weigh the lab's finding against what was known."""
        if signal == self.signal and not self.config.learn_bias:
            weight = self.doubt / (self.doubt + LAB_PH_SD**2 + self.config.ph_sd**2 / 5)
            self.found += weight * (error - self._stated() + self.undone - self.found)
            self.variance, self.age = (1 - weight) * self.doubt, 0.0

    def withdrawn(self, signal: str) -> None:
        """The lab's findings no longer count, and the calibration's age is unknown."""
        if signal == self.signal:
            self.found, self.variance, self.age = 0.0, self.config.errors.calibration**2, UNKNOWN_AGE

    def _stated(self) -> float:
        return getattr(self.config, f"{self.signal}_bias")


class Budget:
    """The causes' likely sizes, their present shares, and the doubt that these leave in the rates."""

    STATE = ("probes", "ammonium", "ammonium_age", "shares", "raw", "H", "k12_sd", "k3_sd")

    def __init__(self, config: Config) -> None:
        self.config = config
        self.probes = {name: ProbeError(name, config) for name in PROBES}
        self.ammonium, self.ammonium_age = math.nan, OLDEST  # its last value, and how long that has stood
        self.shares, self.H = np.zeros(CAUSES), np.zeros((2, CAUSES))
        # A rate without a reference is learnt from the pH's level, and is only as good as that level.
        self.rate_sds = [RATE_SD if getattr(config, f"{rate}_reference") else FREE_SD for rate in RATES]
        self.raw = 0.0  # see p_per_ph
        self.k12_sd = self.k3_sd = FREE_SD  # fractions

    def variances(self, rate_sd: float) -> Array:
        """V, with this much doubt of each rate."""
        errors, stale = self.config.errors, 1 - math.exp(-self.ammonium_age / AMMONIUM_MEMORY)
        water = errors.raw_ph**2, errors.raw_alkalinity**2, errors.ammonium**2 * (FRESH_AMMONIUM + stale)
        return np.array([rate_sd**2, rate_sd**2, *water, *(probe.doubt for probe in self.probes.values())])

    def probe_errors(self) -> tuple[float, float]:
        """What each probe is taken to read too high, beyond the estimator's bias."""
        acid, outlet = self.probes.values()
        share = self.shares.item
        return acid.found - acid.undone + share(BIAS), outlet.found - outlet.undone + share(BIAS + 1)

    def pass_time(self, seconds: float, ammonium: float) -> None:
        """Calibrations and lab values grow old."""
        for probe in self.probes.values():
            probe.age += seconds
        self.ammonium_age = 0.0 if abs(ammonium - self.ammonium) > 0 else self.ammonium_age + seconds
        self.ammonium = ammonium

    def assess(self, k12: float, k3: float, drive: Array, water: Array) -> None:
        """On a works that doesn't wander: how wrong may these rates be, having taken up every error?"""
        self.shares = np.zeros(CAUSES)
        self.H, gap = slopes(self.shares, k12, k3, drive, water)
        self._doubt(_share(self.shares, self.variances(FREE_SD), self.H, gap)[1], 0.0)

    def share_out(
        self, gap: Array, steps: tuple[float, float], k12: float, k3: float, drive: Array, water: Array
    ) -> tuple[float, float, float, float]:
        """Share the gap from a model with these rates, given the sudden `steps` that they have taken.

        The pH curve bends, so each call is a Gauss-Newton step from the last one's shares. Returns the
        `surprises` in what the steps leave of the gap.
        """
        expected = np.zeros(CAUSES)
        expected[K12], expected[K3] = steps
        self.H, moved = slopes(self.shares, k12, k3, drive, water)
        linear = gap - moved + (self.H * self.shares).sum(axis=1)
        variances = self.variances(RATE_SD)
        shares = _share(expected, variances, self.H, linear)[0]
        self.shares = _credible(shares, expected, variances)
        self.raw = p_per_ph(drive, water)
        # The slopes grow with the shares, so judged by those a large gap would excuse itself.
        H, stepped = slopes(expected, k12, k3, drive, water)
        variances[K12] = variances[K3] = REFERENCE_SD**2
        first, first_sd, second, second_sd = found = surprises(variances, H, gap - stepped)
        # A gap that the budget can't explain shows that some cause is larger than it says (Birge's ratio).
        understated = max(abs(first) / first_sd / PLAUSIBLE, abs(second) / second_sd / PLAUSIBLE, 1.0)
        variances[K12], variances[K3] = (sd**2 for sd in self.rate_sds)
        self._doubt(understated**2 * _share(expected, variances, self.H, linear)[1], FORM_SD)
        return found

    def calibrated(self, signal: str) -> None:
        """The probe's share has gone with its error."""
        if signal in PROBES:
            self.shares[BIAS + PROBES.index(signal)] = 0.0

    def _doubt(self, variances: Array, form: float) -> None:
        self.k12_sd, self.k3_sd = (math.sqrt(abs(variances.item(rate)) + form**2) for rate in (K12, K3))
