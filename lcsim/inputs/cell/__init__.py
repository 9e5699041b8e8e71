"""The cell: its mesh, with the config's regions and boundary conditions placed on it."""
