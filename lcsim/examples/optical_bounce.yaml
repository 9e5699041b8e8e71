# A twisted cell whose backflow tips the director past the vertical when it is switched off
mesh: {type: interval, upper: 4, cells: 120, unit: um}
material: 5CB
flow: true                               # without it, there is no bounce
initial: {tilt: 2, twist: 22.5 * z}
boundary:
  bottom: {potential: 0, anchoring: initial}
  top: {potential: {0: 5, 30 ms: 0}, anchoring: initial}
time: {end: 80 ms}
output: {probes: {middle: 2}}
# Then: lcsim optics results/optical_bounce --polariser 0
