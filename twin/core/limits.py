"""Keeping a value inside a range."""


def clamp(value: float, limits: tuple[float, float]) -> float:
    """NaN stays NaN, so that a fault shows instead of becoming advice at a limit."""
    low, high = limits
    return low if value < low else high if value > high else value
