"""Equilibria in memory as keys are varied, for thresholds and fits."""
