#!/usr/bin/env bash
# One set of reflections, imaged by reverse time, by the inverse scattering transform and by least squares.
# It draws rtm.png, transform.png and lsrtm.png.
set -euo pipefail

parhelm model -builtin faulted -model_shape 161,61 -model_spacing 12.5 -output true.h5
parhelm model -model true.h5 -smooth 150 -output smooth.h5
parhelm model -model true.h5 -smooth 25 -output blurred.h5
parhelm model -model true.h5 -background blurred.h5 -output r.h5
mpiexec -n 2 parhelm forward -method born -model smooth.h5 -reflectivity r.h5 -sources 100:1900:300,0 \
    -receivers 0:2000:25,0 -frequencies 5:24:1 -wavelet ricker -peak_frequency 14 -output born.h5
mpiexec -n 2 parhelm migrate -model smooth.h5 -data born.h5 -output rtm.h5
parhelm plot rtm.h5 -output rtm.png
mpiexec -n 2 parhelm migrate -method transform -model smooth.h5 -data born.h5 -output transform.h5
parhelm plot transform.h5 -output transform.png
mpiexec -n 2 parhelm migrate -method lsrtm -iterations 10 -model smooth.h5 -data born.h5 -output lsrtm.h5
parhelm plot lsrtm.h5 -output lsrtm.png
