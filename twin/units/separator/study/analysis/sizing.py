"""How much a disc stack can clarify, by the thesis's appendix B.

    Stokes             v = d² (ρp - ρ) g / 18µ
    equivalent area    Ae = 2π N ω² cot α (ro³ - ri³) / 3g      the settling tank that would do as well
    capacity           Q = v Ae
    KQ                 0.00412 N cot α (n / 6000)^1.5 (ro^2.75 - ri^2.75)

The capacity is an ideal, which real machines don't reach. KQ is empirical and serves only to compare
machines. The thesis gives it no unit; here the radii are in cm.
"""

import math
from typing import NamedTuple

from scipy.constants import g

from twin.errors import InputError
from twin.spec.quantities import HOUR


class Stack(NamedTuple):
    discs: int
    outer_radius: float  # m
    inner_radius: float
    half_angle: float  # degrees, between a disc and the axis
    rpm: float


class Slurry(NamedTuple):
    diameter: float  # of a particle, m
    particle_density: float  # kg/m3
    liquid_density: float
    viscosity: float  # Pa s


class Sizing(NamedTuple):
    settling_mm_h: float  # under gravity
    g_force: float  # at the outer radius
    equivalent_area_m2: float
    kq: float
    capacity_m3_h: float  # the flow at which such particles are just all caught
    cut_size_um: float  # the smallest particle that is all caught at the given flow
    reynolds: float  # of a particle at the outer radius; Stokes' law needs less than about 1


def size(stack: Stack, slurry: Slurry, flow_m3_h: float) -> Sizing:
    discs, outer, inner, half_angle, rpm = stack
    diameter, particle, liquid, viscosity = slurry
    if inner >= outer:
        raise InputError("the inner radius must be less than the outer")
    if half_angle >= 90:
        raise InputError("the half angle must be less than 90 degrees")
    if particle <= liquid:
        raise InputError("the particles must be denser than the liquid")
    omega, cot = rpm * math.pi / 30, 1 / math.tan(math.radians(half_angle))
    settling = diameter**2 * (particle - liquid) * g / (18 * viscosity)
    g_force = outer * omega**2 / g
    area = 2 * math.pi * discs * omega**2 * cot * (outer**3 - inner**3) / (3 * g)
    kq = 0.00412 * discs * cot * (rpm / 6000) ** 1.5 * ((100 * outer) ** 2.75 - (100 * inner) ** 2.75)
    capacity = settling * area * HOUR
    cut_size = diameter * math.sqrt(flow_m3_h / capacity)
    reynolds = liquid * settling * g_force * diameter / viscosity
    return Sizing(1000 * settling * HOUR, g_force, area, kq, capacity, 1e6 * cut_size, reynolds)
