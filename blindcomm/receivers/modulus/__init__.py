"""Receivers that solve the constant modulus equations as linear ones, in w w^H."""
