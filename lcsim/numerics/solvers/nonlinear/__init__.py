"""Iterations for the nonlinear equations of a step: Anderson, L-BFGS and Newton."""
