"""Receivers that identify the channel first."""
