"""Our own files: the BIDS folder, the journal, participants and saved decoders."""
