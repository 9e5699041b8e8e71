"""What a job checks, claims and says around a simulation. None of it needs Firedrake."""
