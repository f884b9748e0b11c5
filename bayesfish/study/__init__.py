"""A study: one TOML file, run from its data to its report."""
