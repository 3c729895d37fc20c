"""Runs a plan's trials and stores their figures."""
