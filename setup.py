"""Puts the examples, and the files that they name, into the wheel. pyproject.toml says all the rest."""

from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

SHIPPED = "examples/*.sh", "options/*.opts", "scripts/jobs/*", "scripts/fresnel.py"


class BuildWithExamples(build_py):
    def run(self):
        super().run()
        for path in (path for pattern in SHIPPED for path in Path().glob(pattern)):
            target = Path(self.build_lib, "parhelm", "shipped", path)
            self.mkpath(str(target.parent))
            self.copy_file(str(path), str(target))


setup(cmdclass={"build_py": BuildWithExamples})
