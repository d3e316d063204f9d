"""Saved work, from which a run resumes."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from parhelm.core.errors import InputError
from parhelm.core.model import Model
from parhelm.core.pieces import Piecewise
from parhelm.io import atomic, hdf5
from parhelm.runtime import stopping
from parhelm.runtime.collective import on_root
from parhelm.runtime.petsc import Comm, log_stage
from parhelm.runtime.slabs import Divided

DIGEST_VERSION = 2
"""Raise this when an input is digested in a new form, and keep the old form for the old files."""
UNCHECKED = object()
"""Stands for an input whose old form cannot be made any more, and does not matter."""


class Digest(str):
    """Stands for an input whose hash has been found already."""


class Checkpoint:
    """A folder of entries, each an HDF5 file that is replaced atomically.

    Pass one to `forward`, `forward_records`, `gradient`, `migrate` or any inversion, and call `remove`
    once the result is safe. Each entry holds a digest of the run's inputs, so that another run cannot
    take it up.

    Parameters
    ----------
    path
        The folder, which is made when the first entry is saved.
    resume
        Whether to go on from what the folder holds. Without it, a folder that already holds saved
        work is refused.

    Examples
    --------
    Run again after an interruption, this would skip the frequencies that are done.

    >>> import numpy as np
    >>> import parhelm
    >>> model = parhelm.Model(np.full((21, 21), 2000), 10)
    >>> survey = parhelm.Survey([(20, 100)], [(180, 100)])
    >>> checkpoint = parhelm.Checkpoint("job.checkpoint", resume=True)
    >>> data = parhelm.forward(model, survey, [8, 12], checkpoint=checkpoint)
    >>> checkpoint.remove()
    """

    def __init__(self, path: atomic.PathLike, *, resume: bool = False) -> None:
        self.path, self.resume = Path(path), resume
        self._digests: dict[str, str] = {}
        self._digests_of_version_1: dict[str, str] = {}

    def __repr__(self) -> str:
        return f"Checkpoint({str(self.path)!r}, resume={self.resume})"

    def claim(
        self, inputs: Mapping[str, object], of_version_1: Mapping[str, object] | None = None
    ) -> None:
        """Tie the folder to the named `inputs`, refusing work saved from others. Collective.

        `of_version_1` holds any inputs that the first version of the digests took in another form.
        """
        self._digests = {name: _digest(value) for name, value in inputs.items()}
        earlier = {name: _digest(value) for name, value in (of_version_1 or {}).items()}
        unchecked = {name for name, value in (of_version_1 or {}).items() if value is UNCHECKED}
        self._digests_of_version_1 = {
            name: digest
            for name, digest in (self._digests | earlier).items()
            if name not in unchecked
        }

    def _changed_inputs(self, file: Any) -> list[str]:
        """Return the names of the inputs that differ from those of a saved entry."""
        is_version_1 = file.attrs.get("digest_version", 1) == 1
        off = [_digest(value) for value in (None, False, 0, 0.0)]
        changed = []
        for name, digest in (self._digests_of_version_1 if is_version_1 else self._digests).items():
            if saved := hdf5.text_attribute(file["inputs"], name, ""):
                is_same = digest == saved
            elif name.startswith("-"):  # An option that is newer than the file was off.
                is_same = digest in off
            else:  # Version 1 left some inputs out, and they cannot be checked.
                is_same = is_version_1 or digest in off
            if not is_same:
                changed.append(name)
        return changed

    def names(self) -> list[str]:
        """Return the names of the saved entries, if this run may take them up."""
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file, but a checkpoint is a folder; move it away")
        names = sorted(path.name.removesuffix(".state") for path in self.path.glob("*.state"))
        if names and not self.resume:
            raise InputError(
                f"{self.path} holds the saved work of an unfinished run; add -resume to continue "
                "it, or delete that folder to start again"
            )
        if not self.path.exists():
            atomic.require_writable(self.path)
        return names

    def checked_names(self) -> list[str]:
        """Return the `names`, refusing at once work that was saved from other inputs."""
        names = self.names()
        for name in names[:1]:
            with self.opened(name):
                pass
        return names

    @contextmanager
    def opened(self, name: str) -> Iterator[Any]:
        """Yield an entry's file, if it is from this run's inputs."""
        with atomic.reading(self.path / f"{name}.state") as path, hdf5.opened(path) as file:
            if changed := self._changed_inputs(file):
                differences = "another command" if "command" in changed else ", ".join(changed)
                raise InputError(
                    f"this checkpoint is from other inputs ({differences}); restore them to resume, "
                    f"or delete {self.path} to start again"
                )
            yield file

    def load(self, name: str, index: tuple = ()) -> dict[str, Any]:
        """Return an entry's arrays; of those that were divided, only this `index`."""
        with self.opened(name) as file:
            return {
                key: file[key][index] if "divided" in file[key].attrs else hdf5.read(file, key)[()]
                for key in file
                if key != "inputs"
            }

    def save(self, name: str, arrays: Mapping[str, object]) -> None:
        """Write an entry, in place of any of that name."""
        with log_stage("Write"):
            with atomic.write_failures(self.path):
                self.path.mkdir(exist_ok=True)
            with hdf5.created(self.path / f"{name}.state") as file:
                file.create_group("inputs").attrs.update(self._digests)
                file.attrs["digest_version"] = DIGEST_VERSION
                for key, value in arrays.items():
                    entry = hdf5.put(file, key, value)
                    if isinstance(value, Divided):
                        entry.attrs["divided"] = True
        stopping.note_saved()

    def remove(self) -> None:
        """Delete the entries, and the folder unless something else was put there."""
        with suppress(OSError):
            for path in [*self.path.glob("*.state"), *self.path.glob(".*.partial")]:
                path.unlink()
            self.path.rmdir()


def model_inputs(model: Model) -> list[object]:
    """Return all that a model holds, for `Checkpoint.claim`."""
    surface = [] if model.surface is None else ["surface", model.surface]
    return [repr(model.grid), *model.parameters, *model.parameters.values(), *surface]


def named_options(*settings: Any) -> dict[str, object]:
    """Return the fields of some settings under their options' names, for `Checkpoint.claim`."""
    return {f"-{f.name}": getattr(one, f.name) for one in settings for f in dataclasses.fields(one)}


def digested(comm: Comm, value: object) -> Digest:
    """Return for `Checkpoint.claim` a large input that only the first rank need read. Collective."""
    return Digest(on_root(comm, lambda: _digest(value)))


def _digest(value: object) -> str:
    """Return a hash of nested lists of arrays and plain values.

    Arrays count in single precision, because those that are computed may round differently on
    another machine.
    """
    if isinstance(value, Digest):
        return str(value)
    digest = hashlib.sha256()
    if isinstance(value, Divided):  # By planes of x, so as not to depend on the number of ranks.
        planes = [_digest(plane) for plane in np.moveaxis(value.part, -len(value.slabs.shape), 0)]
        digest.update("".join(value.slabs.comm.allgather("".join(planes))).encode())
    elif isinstance(value, list):
        digest.update("".join(map(_digest, value)).encode())
    elif isinstance(value, np.ndarray | Piecewise):
        digest.update(repr(value.shape).encode())
        for _, piece in value.pieces() if isinstance(value, Piecewise) else [((), value)]:
            kind = {"f": "float32", "c": "complex64"}.get(piece.dtype.kind, "int64")
            digest.update(piece.astype(kind).tobytes())
    else:
        digest.update(repr(value).encode())
    return digest.hexdigest()
