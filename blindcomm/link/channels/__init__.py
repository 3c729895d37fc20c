"""Channel models, each a set of delayed paths between sources and sensors."""
