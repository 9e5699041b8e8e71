"""The Hessian's lowest eigenvalues and eigenmodes, which decide stability."""
