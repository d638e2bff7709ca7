"""What a session is: paradigms, event names and schedules."""
