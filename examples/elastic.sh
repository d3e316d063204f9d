#!/usr/bin/env bash
# Rayleigh waves in soil over rock, and their dispersion.
# It draws elastic.png.
set -euo pipefail

GRID="-builtin layers -depths 5 -model_shape 121,41 -model_spacing 0.5"
parhelm model $GRID -velocities 180,400 -output vs.rsf
parhelm model $GRID -velocities 450,1000 -vs vs.rsf -rho 1800 -q 30 -output soil.h5
mpiexec -n 2 parhelm forward -model soil.h5 -physics elastic -free_surface -source_type force_z \
    -components z -sources 2,0 -receivers 8:58:1,0 -frequencies 12:36:2 -output data.h5
parhelm plot data.h5 -show dispersion -output elastic.png
