# Steady shear turns homeotropic 5CB to its alignment angle, 11.9° from the flow
mesh: {type: interval, upper: 20, cells: 200, unit: um}
material: 5CB
flow: true
constants: {speed: 2 mm/s}               # a shear rate of 100 per second
initial: {tilt: 90}
boundary:
  bottom: {anchoring: initial}
  top: {anchoring: initial, velocity: [speed, 0, 0]}
time: {steady: true}
output: {probes: {middle: 10}}
# Then: lcsim plot results/shear_alignment
