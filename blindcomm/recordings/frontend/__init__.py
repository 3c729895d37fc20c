"""From raw samples to bursts at baseband, on the symbol clock."""
