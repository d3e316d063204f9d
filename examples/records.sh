#!/usr/bin/env bash
# One shot's records and snapshots, synthesised from frequencies.
# It draws records.png, and an animation of the waves.
set -euo pipefail

parhelm model -builtin faulted -model_shape 121,41 -model_spacing 25 -output true.h5
mpiexec -n 2 parhelm forward -model true.h5 -sources 500,20 -receivers 650:3000:12.5,30 \
    -wavelet ricker -peak_frequency 7 -record_length 2 -dt 0.004 -snapshots 0.3:1.3:0.1 -output shot.h5
parhelm plot shot.h5 -show data -gain time -output records.png
parhelm plot shot.h5 -output waves.gif
