#!/usr/bin/env bash
# Contrast source inversion finds a lens within a ring of stations, with one factorization.
# It draws csi.png.
set -euo pipefail

GRID="-model_shape 61,61 -model_spacing 10"
parhelm model -builtin lens $GRID -velocities 2000,1700,2000 -output true.h5
parhelm model -builtin uniform $GRID -output background.h5
awk 'BEGIN { for (n = 0; n < 20; n++) print 300 + 280 * cos(n / 3.183), 300 + 280 * sin(n / 3.183) }' > ring.txt
parhelm forward -model true.h5 -sources ring.txt -receivers ring.txt -frequencies 15 -output data.h5
mpiexec -n 2 parhelm invert -method csi -model background.h5 -data data.h5 -min_offset 60 -iterations 150 \
    -output result.h5
parhelm plot result.h5 -survey data.h5 -output csi.png
