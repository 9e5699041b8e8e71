"""What is measured of each state, and what the measurements say of the run."""
