"""What the plant file's tables are built from."""

from typing import Annotated

import msgspec

Positive = Annotated[float, msgspec.Meta(gt=0, le=1e12)]
NonNegative = Annotated[float, msgspec.Meta(ge=0, le=1e12)]
Fraction = Annotated[float, msgspec.Meta(gt=0, lt=1)]
Label = Annotated[str, msgspec.Meta(min_length=1, max_length=120)]
Range = tuple[float, float]


class Keys(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of the plant file."""
