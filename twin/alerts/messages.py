"""Numbers and times, as an alert's sentences give them."""

import math
from datetime import UTC, datetime, timedelta

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def clock_time(time: int) -> str:
    """Epoch milliseconds for a sentence. Pages and mails find this form, and give it in the plant's zone."""
    return f"{EPOCH + timedelta(milliseconds=time):%Y-%m-%d %H:%M} UTC"


def capitalized(words: str) -> str:
    """For the start of a sentence. A symbol or a tag, such as pH, k12 or τ0, stays as it is."""
    first = words.partition(" ")[0]
    return words[0].upper() + words[1:] if first.isascii() and first.isalpha() and first.islower() else words


def figure(value: float, beside: float = 0.0, unit: str = "") -> str:
    """A number without an exponent, to two digits of `beside` or else of itself."""
    scale = abs(beside or value)
    decimals = max(1 - math.floor(math.log10(scale)), 0) if 1e-9 < scale < 1e12 else None
    return (f"{value:.3g}" if decimals is None else f"{value:z,.{decimals}f}") + f" {unit}" * bool(unit)


def against_limit(subject: str, value: float, limits: tuple[float, float], unit: str) -> str:
    """ "The flow is 0.36 t/h, below its limit of 0.40." """
    side, bound = ("below", limits[0]) if value < limits[0] else ("above", limits[1])
    gap = max(10 * abs(value - bound), abs(bound) / 1e5)  # enough digits to tell the two apart
    gap = min(gap, abs(bound) or gap)
    return f"{subject} is {figure(value, gap, unit)}, {side} its limit of {bound:,g}."


def against_normal(subject: str, normal: float, shift: float, limit: float, unit: str, relative: bool) -> str:
    """ "τ0 is 6,840 Nm, 13% above 6,050 (normal is 5,445 to 6,655)." """
    amount = f"{abs(shift / normal):.0%}" if relative and normal else figure(abs(shift), limit)
    low, middle, high = (figure(normal + side * limit, limit) for side in (-1, 0, 1))
    return (
        f"{subject} is {figure(normal + shift, limit, unit)}, {amount} {'above' if shift > 0 else 'below'} "
        f"{middle} (normal is {low} to {high})."
    )
