"""Array mathematics that knows nothing of links or receivers."""
