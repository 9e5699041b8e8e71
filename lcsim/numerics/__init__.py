"""The discretisation and its solvers: `fem`, `scheme`, `solvers` and `stepping`, in that order."""
