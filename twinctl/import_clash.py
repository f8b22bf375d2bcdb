"""The product's packages have everyday names, and a user's own `replay.py` may come first on the path."""

from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("twin", "streams", "replay", "dashboards")


def find_clash() -> str | None:
    """What hides one of them, and what to do about it; or None."""
    home = Path(__file__).resolve().parents[1]
    for name in PACKAGES:
        spec = find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve().parents[1] != home:
            return (
                f"{spec.origin} hides plant-twin's own package {name!r}; rename it, or work in another folder"
            )
    return None
