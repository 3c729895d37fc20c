"""The receiver contract, the registry, and a folder for each family of algorithms."""
