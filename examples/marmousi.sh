#!/usr/bin/env bash
# Waveform inversion of Marmousi2. Needs third-party data.
# Put marmousi_II_marine.vp and marmousi_II_smooth2.vp in data/marmousi2/. They are in
# github.com/daniel-koehn/DENISE-Benchmark, and the model is that of Martin, Wiley and Marfurt (2006).
# It draws marmousi.png. The rest of options/marmousi-*.opts are recipes for other data in this model.
set -euo pipefail

parhelm convert -model data/marmousi2/marmousi_II_marine.vp -model_shape 500,174 -model_spacing 20 -output true.h5
mpiexec -n 2 parhelm forward -options_file options/marmousi-forward.opts
mpiexec -n 2 parhelm invert -options_file options/marmousi-invert.opts
parhelm plot recovered.h5 -reference true.h5 -output marmousi.png
