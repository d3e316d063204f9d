#!/usr/bin/env bash
# Contrast source inversion of laboratory microwaves. Needs third-party data.
# Put dielTM_dec8f.txt in data/fresnel/. It is the Institut Fresnel's (Belkebir and Saillard 2001), and
# there is a copy in github.com/TUDsun/CC-CSI. Run this where `python` can import parhelm. It draws fresnel.png.
set -euo pipefail

python scripts/fresnel.py data/fresnel/dielTM_dec8f.txt data.h5 air.h5
mpiexec -n 2 parhelm invert -options_file options/fresnel.opts
parhelm plot recovered.h5 -output fresnel.png
