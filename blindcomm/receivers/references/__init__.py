"""Receivers that are told the channel, the noise level or training symbols."""
