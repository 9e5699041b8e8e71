"""The sections of a config, as Pydantic models. Their docstrings are docs/config.md."""
