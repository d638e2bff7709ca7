"""The published studies of attention and of response detection, each run on many recordings."""
