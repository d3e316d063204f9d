#!/usr/bin/env bash
# The lens of Wang, de Hoop and Xia: caustics, images by source, an isochron and a kernel.
# It takes a few minutes, and draws a picture of each.
set -euo pipefail

parhelm model -options_file options/lens-model.opts -velocities 3000,2000,3000 -output lens.h5
parhelm model -options_file options/lens-model.opts -background lens.h5 -output r.h5
mpiexec -n 2 parhelm forward -options_file options/lens-records.opts
parhelm plot shot.h5 -output snapshots.png
mpiexec -n 2 parhelm forward -options_file options/lens-born.opts
mpiexec -n 2 parhelm migrate -options_file options/lens-migrate.opts
parhelm plot image.h5 -output image.png
parhelm plot image.h5 -show gathers -output gathers.png
mpiexec -n 2 parhelm kernel -options_file options/lens-isochron.opts
parhelm plot isochron.h5 -output isochron.png
mpiexec -n 2 parhelm kernel -options_file options/lens-kernel.opts
parhelm plot kernel.h5 -output kernel.png
