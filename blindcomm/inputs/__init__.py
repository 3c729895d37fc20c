"""Decoding and checking of what users hand over."""
