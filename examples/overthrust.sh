#!/usr/bin/env bash
# GERMAINE's inversion of the SEG/EAGE Overthrust section. Needs third-party data.
# Put overthrust_true.vp, overthrust_start_smooth2.vp, source_OVER.dat and receiver_OVER.dat in
# data/overthrust/. They are in github.com/daniel-koehn/DENISE-Benchmark, and the model is that of
# Aminzadeh, Brac and Kunz (1997). It draws overthrust.png.
set -euo pipefail

parhelm convert -model data/overthrust/overthrust_true.vp -model_shape 800,186 -model_spacing 25 -output true.h5
mpiexec -n 2 parhelm forward -options_file options/overthrust-forward.opts
mpiexec -n 2 parhelm invert -options_file options/overthrust-invert.opts
parhelm plot recovered.h5 -reference true.h5 -output overthrust.png
