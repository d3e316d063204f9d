"""Records to and from one plain array, for the formats that have no trace headers."""

import numpy as np

from parhelm.core.arrays import Array
from parhelm.core.errors import InputError
from parhelm.core.records import Records, TraceStream, collect, unlocated_survey
from parhelm.runtime.memory import require_memory


def array_records(values: Array, dt: float = 0.0, t0: float = 0.0) -> Records:
    """Return an array ([shots,] traces, nt) as records without geometry. A `dt` of 0 is unknown."""
    values = np.atleast_2d(values)
    if not values.size:
        raise InputError("it holds no samples")
    count = values.size // values.shape[-1]
    survey = unlocated_survey(np.arange(count) // values.shape[-2])
    return Records(survey, values.reshape(count, -1), dt, t0)


def in_memory(stream: TraceStream) -> Records:
    """Return all of a stream's traces, to be written as one array, if the memory can hold them."""
    size = 12.0 * len(stream.survey.traces) * stream.samples
    require_memory(size, "these records", "write .h5, .sgy or .su, which are streamed")
    return collect(stream)
