# A +1/2 and a -1/2 defect, 5 µm apart, with cores of 4 nm.
mesh: {type: rectangle, lower: [-10, -10], upper: [10, 10], cells: 20, unit: um, adapt: true}
material: {name: 5CB, K11: 6 pN, K22: 6 pN, K33: 6 pN}
initial: {twist: "(atan2(y - 0.03, x - 2.51) - atan2(y - 0.03, x + 2.49)) * 90 / pi"}
boundary: {all: {anchoring: {twist: 0}}}
time: {end: 0.4}
output: {vtk: false, every: 20}
