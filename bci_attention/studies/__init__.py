"""Questions about saved recordings."""
