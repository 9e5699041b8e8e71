"""What is checked, claimed and said before a simulation. None of it needs Firedrake."""
