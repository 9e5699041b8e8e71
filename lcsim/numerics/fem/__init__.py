"""Firedrake plumbing: the distributed mesh, its vectors, and fast assembly."""
