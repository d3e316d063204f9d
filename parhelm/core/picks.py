"""First-arrival times."""

from numpy.typing import ArrayLike

from parhelm.core.arrays import Array, RealArray, finite_array, require
from parhelm.core.errors import InputError
from parhelm.core.survey import Survey


class Picks:
    """The first-arrival `times` (n) in seconds of each trace of a `survey`.

    `errors` (n) are the standard deviations of the times in seconds, if they are known. In the
    result of an inversion, `modelled` (n) holds the times in the recovered model.
    """

    def __init__(
        self,
        survey: Survey,
        times: ArrayLike,
        errors: ArrayLike | None = None,
        modelled: ArrayLike | None = None,
    ) -> None:
        self.survey = survey
        self.times = self._by_trace("times", times)
        self.errors = None if errors is None else self._by_trace("errors", errors)
        if self.errors is not None:
            require("the picks' errors", self.errors, self.errors > 0, "positive")
        self.modelled = None if modelled is None else self._by_trace("modelled times", modelled)

    def _by_trace(self, name: str, given: ArrayLike) -> RealArray:
        values = finite_array(f"the picks' {name}", given)
        if values.shape != (len(self.survey.traces),):
            raise InputError(
                f"the picks' {name} have shape {values.shape}; give one for each of the "
                f"{len(self.survey.traces):,} traces"
            )
        return values

    @property
    def can_be_fitted(self) -> Array:
        """A mask of the picks that have an offset, and a time above zero."""
        offsets = self.survey.offsets
        return (offsets > 1e-9 * offsets.max()) & (self.times > 0)

    def select(self, traces: Array) -> "Picks":
        """Return the picks of some `traces`, given as indices or as a mask."""
        errors = None if self.errors is None else self.errors[traces]
        modelled = None if self.modelled is None else self.modelled[traces]
        return Picks(self.survey.select(traces), self.times[traces], errors, modelled)

    def __repr__(self) -> str:
        return f"<Picks: {self.survey}>"
