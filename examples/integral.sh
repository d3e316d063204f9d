#!/usr/bin/env bash
# The field that a salt dome scatters, from the Lippmann-Schwinger equation.
# It draws integral.png.
set -euo pipefail

parhelm model -builtin salt -model_shape 225,70 -model_spacing 60 -output salt.h5
parhelm forward -method integral -integral_pc hodlr -model salt.h5 -background_velocity 2500 \
    -sources 4000,60 -receivers 0:13000:200,60 -frequencies 3 -wavefields -output field.h5
parhelm plot field.h5 -output integral.png
