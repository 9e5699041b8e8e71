"""Simplicial meshes as NumPy arrays: the built-in shapes, file formats and point location."""
