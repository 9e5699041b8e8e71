"""From one state to the next: in time, or down to an equilibrium."""
