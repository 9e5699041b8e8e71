"""Quantities computed from saved results. Imports no Firedrake."""
