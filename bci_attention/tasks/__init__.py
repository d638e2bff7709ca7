"""What a session does: cued attention, yes/no questions or audiometry.

Each task implements `bci_attention.session.task.Task`, and is listed in `registry`.
"""
