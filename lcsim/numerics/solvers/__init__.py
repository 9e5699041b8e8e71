"""Solvers for the equations of a step, for equilibria, and for eigenmodes."""
