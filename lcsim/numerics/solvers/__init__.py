"""How the equations of a step are solved."""
