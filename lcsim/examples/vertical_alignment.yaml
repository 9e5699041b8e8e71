# A vertically aligned cell with a compensating film, dark and bright, for its viewing cone
mesh: {type: interval, upper: 3.6, cells: 60, unit: um}
material: MLC-6608
initial: {tilt: 89, twist: 45}
boundary:
  bottom: {potential: 0, anchoring: initial}
  top: {potential: {0: 0, 1 ms: 5 V}, anchoring: initial}
time: {end: 60 ms}
optics:
  polarisers: laminated
  below: [glass]
  above:
    - glass
    - {type: c_plate, retardation: -170 nm}            # with the A plate, it undoes the dark state
    - {type: a_plate, retardation: 155 nm, angle: 90}  # and keeps the polarisers crossed
# Then: lcsim optics results/vertical_alignment --viewing-cone
# Without the films: add --set "optics.above=[glass]"
