"""The inverse questions: how stable a state is, where it stops being so, and what explains data."""
