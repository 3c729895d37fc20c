"""The receiver `auto`, a stage to a file."""
