"""What a session plays: paradigms, conditions, event names, schedules and spoken phrases."""
