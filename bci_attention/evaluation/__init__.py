"""Cross-validation and statistics of decoders and channel subsets on many recordings."""
