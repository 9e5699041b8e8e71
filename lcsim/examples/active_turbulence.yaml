# An extensile active nematic in a periodic box, which bends, tears into defects and stirs itself
mesh: {type: rectangle, upper: [64, 64], cells: 96, periodic: [x, y]}
parameters:
  {a: -1, b: 0, c: 2, L1: 1, eps1: 1, eps2: 0, viscosities: {beta4: 4, mu2: -1.4}}
flow: {activity: 0.4}                    # positive is extensile
truncation: none
initial: {twist: 0, noise: 10}
scheme: {type: bdf2, lump_bulk: true}
time: {end: 250, tolerance: 0.02}
output: {interval: 10}
# Then: lcsim plot results/active_turbulence --defects
