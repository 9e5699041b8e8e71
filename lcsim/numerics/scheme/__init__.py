"""The discrete equations of one time step, in the scheme of Hirsch and Weber (arXiv:2307.11229)."""
