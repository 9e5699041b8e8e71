"""All that the user gives, read and checked: from a YAML file to a Plan and a Layout."""
