"""Minimisation of the energy, which ends only at a stable equilibrium."""
