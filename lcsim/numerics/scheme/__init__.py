"""The discrete equations of one time step."""
