"""Separators that make the outputs of a whole burst independent."""
