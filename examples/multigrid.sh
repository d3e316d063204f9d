#!/usr/bin/env bash
# A 3D inversion of transmitted waves, solved by shifted-Laplacian multigrid.
# It draws multigrid.png. options/solver-*.opts set up the other solvers.
set -euo pipefail

GRID="-model_shape 25,25,25 -model_spacing 20"
parhelm model -builtin lens $GRID -velocities 2000,1800,2000 -output true.h5
parhelm model -builtin uniform $GRID -output start.h5
mpiexec -n 2 parhelm forward -options_file options/anomaly3d-forward.opts -frequencies 10
mpiexec -n 2 parhelm invert -options_file options/anomaly3d-invert.opts
parhelm plot recovered.h5 -reference true.h5 -slices 240,240,160 -output multigrid.png
