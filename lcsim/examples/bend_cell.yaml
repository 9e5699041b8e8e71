# A bend (pi) cell, relaxing from 6 V to 1.5 V: backflow makes it nearly three times as fast
mesh: {type: interval, upper: 4, cells: 120, unit: um}
material: 5CB
flow: true                               # compare with: --set flow=false
initial: {tilt: 8 + 41 * z}              # from 8° on one plate to 172° on the other
boundary:
  bottom: {potential: 0, anchoring: initial}
  top: {potential: {0: 6, 10 ms: 1.5}, anchoring: initial}
time: {end: 25 ms}
output: {probes: {quarter: 1}}
# Then: lcsim optics results/bend_cell --polariser 45
