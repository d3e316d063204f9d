#!/usr/bin/env bash
# Job scripts for Slurm and PBS, with a small job to try them on.
# Load your site's modules in scripts/jobs/invert.slurm or scripts/jobs/invert.pbs. This makes the job's
# files and plans it; then submit it as that script's first lines say.
set -euo pipefail

parhelm model -builtin faulted -output true.h5
parhelm model -model true.h5 -smooth 120 -smooth_below 100 -output start.h5
parhelm forward -options_file options/quickstart-forward.opts
cp options/quickstart-invert.opts job.opts
parhelm invert -options_file job.opts -dry_run
