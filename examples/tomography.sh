#!/usr/bin/env bash
# Reflection tomography mends a velocity that is 5% too fast, from the images of three reflectors.
# It draws tomography.png, and kernel.png, which shows what delays one point of one source's image.
set -euo pipefail

GRID="-model_shape 101,46 -model_spacing 25"
parhelm model -builtin gradient $GRID -velocities 2000,2600 -output true.h5
parhelm model -builtin gradient $GRID -velocities 2100,2730 -output start.h5
parhelm model -builtin layers $GRID -velocities 2000,2200,2400,2600 -depths 300,600,900 -output layers.h5
parhelm model -model layers.h5 -smooth 25 -output blurred.h5
parhelm model -model layers.h5 -background blurred.h5 -output r.h5
mpiexec -n 2 parhelm forward -method born -model true.h5 -reflectivity r.h5 -sources 250:2250:200,0 \
    -receivers 0:2500:50,0 -frequencies 6:19:1 -wavelet ricker -peak_frequency 12 -output born.h5
parhelm kernel -model start.h5 -data born.h5 -source 2 -image_point 1250,900 -output kernel.h5
parhelm plot kernel.h5 -output kernel.png
mpiexec -n 2 parhelm invert -method tomography -model start.h5 -data born.h5 -output result.h5
parhelm plot result.h5 -reference true.h5 -start start.h5 -profiles 800,1700 -output tomography.png
