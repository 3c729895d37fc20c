"""Receivers that extract sources by their higher-order statistics."""
