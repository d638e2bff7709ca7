"""The task that asks yes/no questions."""
