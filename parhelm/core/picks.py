"""First-arrival times."""

from numpy.typing import ArrayLike

from parhelm.core.arrays import Array, RealArray, finite_array, require
from parhelm.core.errors import InputError
from parhelm.core.survey import Survey


class Picks:
    """The time of the first arrival on each trace of a survey.

    Each parameter is kept as an attribute of the same name.

    Parameters
    ----------
    survey
        The sources, the receivers and the n traces between them.
    times
        The picked times (n) in seconds.
    errors
        Their standard deviations (n) in seconds, if they are known.
    modelled
        In the result of an inversion, the times (n) in seconds in the recovered model.

    Examples
    --------
    >>> import parhelm
    >>> survey = parhelm.Survey([(0, 0)], [(10, 0), (20, 0), (40, 0)])
    >>> picks = parhelm.Picks(survey, [0.02, 0.04, 0.06])
    >>> picks.select(survey.offsets > 15).times.tolist()
    [0.04, 0.06]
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
