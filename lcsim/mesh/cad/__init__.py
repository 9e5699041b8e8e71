"""The true curves and surfaces of a body that a script drew, and meshes that follow them."""
