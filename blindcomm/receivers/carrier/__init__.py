"""Blind recovery of gain and carrier, for the output of any equalizer."""
