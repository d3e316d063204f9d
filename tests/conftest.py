import os
import subprocess
from pathlib import Path

import hypothesis
import pytest
from cases import ENVIRONMENT, ROOT, small_problem

import parhelm

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=40,
    deadline=None,
    database=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture
def shared_data():
    """The folder of third-party models and files, which is not part of the project."""
    folder = Path(os.environ.get("PARHELM_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the third-party data are not in {folder}; set PARHELM_DATA to their folder")
    return folder


class Shell:
    """Runs programs in a folder."""

    def __init__(self, folder):
        self.folder = folder

    def start(self, words, ranks=0, env=None, **options):
        launcher = ["mpiexec", "-n", str(ranks)] if ranks else []
        return subprocess.Popen(
            [*launcher, *map(str, words)],
            cwd=self.folder,
            env=ENVIRONMENT | (env or {}),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            **options,
        )

    def run(self, words, status=0, **options):
        with self.start(words, **options) as process:
            try:
                output = process.communicate(timeout=120)[0]
            finally:
                process.terminate()
        assert process.returncode == status, output
        return output

    def __call__(self, line, *words, **options):
        """Run parhelm, check its exit status, and return all that it printed.

        A plain run on one rank stays in this process, since starting another takes over a second.
        """
        from commands import launched_here  # It starts MPI, which xdist's own process must not.

        words = [*line.split(), *words]
        is_plain = words and options.keys() <= {"status"}
        if ended := is_plain and launched_here(words, self.folder):
            status, output = ended
            assert status == options.get("status", 0), output
        else:
            output = self.run(["parhelm", *words], **options)
        assert "Traceback" not in output, output
        return output


@pytest.fixture
def shell(tmp_path):
    return Shell(tmp_path)


@pytest.fixture
def run_here(tmp_path, monkeypatch):
    """Runs a command line in this process, in an empty working folder."""
    from commands import run_command

    monkeypatch.chdir(tmp_path)
    return lambda line: run_command(line.split())


@pytest.fixture
def job(shell):
    """A shell whose folder holds true.h5, start.h5 and data.h5."""
    true, start, data = small_problem()
    for name, content in ("true", true), ("start", start), ("data", data):
        parhelm.write(shell.folder / f"{name}.h5", content)
    return shell
