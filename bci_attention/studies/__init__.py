"""The published studies, each of many recordings."""
