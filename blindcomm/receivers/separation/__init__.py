"""What the separators of instantaneous mixtures share."""
