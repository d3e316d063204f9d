#!/usr/bin/env bash
# Shear velocity under a measured line of hammer shots. Needs third-party data.
# Put the files Shot_01001.sg2 to Shot_01048.sg2 in data/soda/. They are the Soda line of Steiner and
# Flores Orozco (2023), from the examples of github.com/geophilik/formikoj. It draws land.png.
set -euo pipefail

LINE="-data data/soda/Shot_*.sg2 -channels 1:48 -sources 0:94:2,0 -receivers 0:94:2,0"
parhelm info $LINE
GRID="-builtin gradient -model_shape 209,41 -model_spacing 0.5 -model_origin -5,0"
parhelm model $GRID -velocities 140,700 -output vs.rsf
parhelm model $GRID -velocities 378,1890 -vs vs.rsf -output start.h5
mpiexec -n 2 parhelm invert -options_file options/land.opts $LINE -model start.h5 \
    -frequencies 14,17,20,24,28,33,38 -output result.h5
parhelm plot result.h5 -parameter vs -start start.h5 -output land.png
