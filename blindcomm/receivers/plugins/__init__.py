"""Receivers that users write."""
