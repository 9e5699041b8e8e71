"""Stripes and undulations: the stability of a 1D cell against waves in its plane."""
