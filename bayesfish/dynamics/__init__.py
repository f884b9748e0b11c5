"""The population equations, harvest rules and the projection loop: no PyMC, no files."""
