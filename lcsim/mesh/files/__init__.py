"""Meshes from users' files. Each reader raises a ValueError that says why a file is of no use."""
