"""Comparison of what a receiver returned with what was sent."""
