"""Recorded signals: file readers, the front end, and the way to a receiver and back."""
