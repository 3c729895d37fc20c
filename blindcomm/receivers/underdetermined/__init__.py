"""More sources than sensors: identify the mixing matrix, then invert it on the alphabet."""
