"""The checks of a set-up before a session. They change nothing."""
