"""Sources one by one, with any extractor."""
