#!/usr/bin/env bash
# Install Debian's complex PETSc stack and make .venv. Quick when there is nothing to do.
set -euo pipefail
cd "$(dirname "$0")/.."

packages=(python3-petsc4py-complex python3-slepc4py-complex python3-mpi4py python3-h5py-mpi
          python3-h5py openmpi-bin libopenblas0-pthread python3-venv)
# Debian's PETSc serves Debian's Python, which need not be the first on PATH.
python=/usr/bin/python3

if ! command -v apt-get >/dev/null; then
    echo "setup.sh needs Debian 12 or 13. Elsewhere, follow docs/install.md." >&2
    exit 1
fi

missing=()
for package in "${packages[@]}"; do
    status=$(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null || true)
    [ "$status" = installed ] || missing+=("$package")
done
if [ ${#missing[@]} -gt 0 ]; then
    as_root=(env DEBIAN_FRONTEND=noninteractive)
    if [ "$(id -u)" -ne 0 ]; then
        if ! command -v sudo >/dev/null; then
            echo "There is no sudo. Have root run: apt-get install ${missing[*]}" >&2
            exit 1
        fi
        as_root=(sudo "${as_root[@]}")
    fi
    echo "Installing ${missing[*]}"
    # One unreachable third-party source fails the update, yet leaves Debian's lists usable.
    "${as_root[@]}" apt-get update -qq || true
    "${as_root[@]}" apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
fi

shopt -s nullglob
trees=(/usr/lib/{petscdir/petsc,slepcdir/slepc}[0-9].*/*-complex/lib/python3/dist-packages)
stamp=$({ pwd -P; $python -V; echo "${trees[@]}"; cat pyproject.toml scripts/setup.sh; } | sha256sum)
if [ -x .venv/bin/parhelm ] && [ "$(cat .venv/stamp 2>/dev/null)" = "$stamp" ]; then
    exit 0
fi

echo "Making .venv"
$python -m venv --clear --system-site-packages .venv
site=$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
printf '%s\n' "${trees[@]}" >"$site/complex-petsc.pth"

# pip does not recognise Debian's parallel h5py and would hide it behind a serial wheel.
# NumPy stays at the version that Debian's extension modules were built for.
.venv/bin/python - >.venv/requirements.txt <<'PYTHON'
import tomllib

import numpy

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
for line in sum(project["optional-dependencies"].values(), project["dependencies"]):
    if not line.startswith("h5py"):
        print(line)
print(f"numpy=={numpy.__version__}")
PYTHON
pip=(.venv/bin/python -m pip install --quiet --disable-pip-version-check)
"${pip[@]}" -r .venv/requirements.txt
"${pip[@]}" --no-deps --editable .
echo "$stamp" >.venv/stamp
