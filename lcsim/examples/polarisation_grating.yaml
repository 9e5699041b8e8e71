# A reflective polarisation grating: a slanted helix that turns green light of one hand aside
constants: {period: 0.9, rise: 0.38}     # µm for a whole turn of the director, along x and along z
mesh: {type: rectangle, plane: xz, upper: [period, 2.66], cells: [48, 336], periodic: [x], unit: um}
material: {name: E7, n_o: 1.5, n_e: 1.7, pitch: 350 nm}
initial:                                 # the director is normal to the helix's axis
  director:
    - period / hypot(period, rise) * cos(2*pi * (x/period + z/rise))
    - sin(2*pi * (x/period + z/rise))
    - -rise / hypot(period, rise) * cos(2*pi * (x/period + z/rise))
time: {end: 0}                           # a cured film, which is shown as it is given
optics: {wavelength: 520 nm, polariser: right, analyser: none, ambient: 1.6}
# Then, with no run: lcsim optics polarisation_grating.yaml --orders --spectrum 450:600:5
