"""Apart from `cases`, because this starts MPI, which the test runner's first process must not."""

import parhelm
from parhelm.core.errors import Stopped


class OneSave(parhelm.Checkpoint):
    """Stops the run at its next save."""

    def save(self, name, arrays):
        super().save(name, arrays)
        raise Stopped
