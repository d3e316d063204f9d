#!/usr/bin/env bash
# Set up, invert a built-in model on 2 ranks, and draw the result in quickstart/result.png.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
bash "$root/scripts/setup.sh"
source "$root/scripts/mpi-env.sh"
export PATH="$root/.venv/bin:$PATH"
mkdir -p "$root/quickstart"
cd "$root/quickstart"

ln -sfn ../options options
bash ../examples/quickstart.sh
mv quickstart.png result.png
echo "The true, starting and recovered models are in $PWD/result.png"
