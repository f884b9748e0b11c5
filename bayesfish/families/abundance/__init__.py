"""The size of a closed population, from marks or from removals."""
