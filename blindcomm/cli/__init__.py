"""The command line: it parses and prints, and does nothing else."""
