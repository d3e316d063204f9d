#!/usr/bin/env bash
# Waveform inversion of a built-in model, from a smooth start.
# It draws quickstart.png, and an animation of the stages.
set -euo pipefail

parhelm model -builtin faulted -output true.h5
parhelm model -model true.h5 -smooth 120 -smooth_below 100 -output start.h5
mpiexec -n 2 parhelm forward -options_file options/quickstart-forward.opts
mpiexec -n 2 parhelm invert -options_file options/quickstart-invert.opts
parhelm plot recovered.h5 -reference true.h5 -start start.h5 -survey data.h5 -output quickstart.png
parhelm plot recovered.h5 -start start.h5 -output stages.gif
