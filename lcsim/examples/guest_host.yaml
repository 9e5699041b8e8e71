# A guest–host window: a dye that lies along the director tints the light until 6 V stands it up
mesh: {type: interval, upper: 8, cells: 100, unit: um}
material:
  name: E7
  # A magenta dye. The figures are typical of one, and are those of no product.
  k_e: {380 nm: 0.002, 450 nm: 0.003, 500 nm: 0.011, 550 nm: 0.015, 600 nm: 0.004, 650 nm: 0, 780 nm: 0}
  k_o: {380 nm: 2e-4, 450 nm: 3e-4, 500 nm: 0.0011, 550 nm: 0.0015, 600 nm: 4e-4, 650 nm: 0, 780 nm: 0}
initial: {tilt: 2, twist: 0}
boundary:
  bottom: {potential: 0, anchoring: initial}
  top: {potential: {0: 0, 5 ms: 6 V}, anchoring: initial}
time: {end: 40 ms}
optics: {wavelength: white, polariser: 0, analyser: none, below: [glass], above: [glass]}
# Then: lcsim optics results/guest_host --spectrum 400:700:2 --time 0
