# A sphere of 1 µm in a planar cell, on a mesh that adapts to the core of its ring
mesh: {type: file, path: saturn_ring.geo, unit: um, adapt: true}
material: {name: 5CB}
initial: {director: [1, 0, 0]}
boundary:
  plates: {anchoring: {director: [1, 0, 0]}}
  sphere: {anchoring: homeotropic}
time: {steady: true}
optics: {wavelength: white, walk_off: true}
# Then: lcsim defects results/saturn_ring
# and:  lcsim optics results/saturn_ring --wavelength white --na 0.8
