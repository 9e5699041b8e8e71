"""Directors and Q-tensors from files, at the points of a mesh."""
