#!/usr/bin/env bash
# First-arrival tomography finds a dipping refractor.
# It draws traveltime.png and picks.png.
set -euo pipefail

# The exact times of the direct wave at 500 m/s, and of the head wave at 1,800 m/s from 3 to 9 m down.
awk 'BEGIN {
    print "sx,sz,gx,gz,t"
    for (s = 0; s <= 96; s += 12) for (g = 2; g < 96; g += 4) {
        x = s > g ? s - g : g - s
        head = x * 0.998 / 1800 + (6 + (s + g) / 16) * 0.998 * 0.9606 / 500
        print s ",0," g ",0," (x / 500 < head ? x / 500 : head)
    }
}' > picks.csv
parhelm model -builtin gradient -velocities 400,2400 -model_shape 97,21 -model_spacing 1 -output start.h5
mpiexec -n 2 parhelm invert -method traveltime -model start.h5 -picks picks.csv -withhold 4 -output result.h5
parhelm plot result.h5 -output traveltime.png
parhelm plot result.h5 -show picks -output picks.png
