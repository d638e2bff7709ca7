"""What a session does: cued attention, yes/no questions or audiometry."""
