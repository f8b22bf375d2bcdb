"""The `fitted` table: what `twinctl fit` records of the data that a unit's model came from."""

from twin.errors import InputError
from twin.spec.keys import Keys, Range
from twin.spec.quantities import Duration


class Fitted(Keys, frozen=True, kw_only=True):
    period: Duration | None = None  # that per-tick coefficients belong to
    range: dict[str, Range] = {}  # of each signal, in the model's unit  # noqa: RUF012

    def __post_init__(self) -> None:
        if self.period is not None and not self.period > 0:
            raise InputError("period: it must be above zero")
