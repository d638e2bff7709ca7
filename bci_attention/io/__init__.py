"""Reading other people's files: recordings, event tables, question lists and sounds."""
