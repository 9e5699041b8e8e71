"""Putting a running simulation into its results folder, in the formats of `results`."""
