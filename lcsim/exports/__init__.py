"""A state on a regular grid for other programs: its permittivity, or its director."""
