"""When the mesh should change, to what, and the state on the new one. Imports no Firedrake."""
