"""Age-structured hypotheses, fitted to an index by age and year."""
