"""`lcsim verify`: the discretisation error of a finished run, from richer runs."""
