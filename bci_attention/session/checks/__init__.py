"""What is checked before a session. Each check returns items, and changes nothing."""
