#!/usr/bin/env bash
# Least-squares Kirchhoff migration of noisy records, which stops before it fits the noise.
# It draws kirchhoff.png.
set -euo pipefail

parhelm model -builtin faulted -model_shape 161,61 -model_spacing 12.5 -output true.h5
parhelm model -model true.h5 -smooth 80 -output smooth.h5
parhelm model -model true.h5 -background smooth.h5 -output r.h5
WAVELET="-wavelet ricker -peak_frequency 20"
mpiexec -n 2 parhelm forward -method kirchhoff -model smooth.h5 -reflectivity r.h5 $WAVELET \
    -sources 50:1950:100,20 -receivers 0:2000:40,30 -record_length 1.5 -dt 0.004 -noise 0.2 -output shots.sgy
mpiexec -n 2 parhelm migrate -method kirchhoff -model smooth.h5 -data shots.sgy $WAVELET -auto_stop \
    -output image.h5
parhelm plot image.h5 -output kirchhoff.png
