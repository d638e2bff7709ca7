"""The operator's console: a local page in front of the same API as the command line."""
