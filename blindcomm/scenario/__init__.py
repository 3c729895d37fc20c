"""From YAML to a validated, immutable plan of a sweep."""
