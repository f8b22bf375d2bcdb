"""The `fitted` table: what `twinctl fit` records of the data that a unit's model came from."""

from twin.spec.keys import Keys, Range
from twin.spec.quantities import Duration


class Fitted(Keys, frozen=True, kw_only=True):
    period: Duration | None = None  # that per-tick coefficients belong to
    range: dict[str, Range] = {}  # of each signal, in the model's unit  # noqa: RUF012
