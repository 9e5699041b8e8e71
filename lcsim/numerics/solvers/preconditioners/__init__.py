"""Block-diagonal preconditioners made of scalar matrices, which need no Jacobian."""
