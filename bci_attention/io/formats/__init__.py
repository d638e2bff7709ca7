"""One reader for each file format. A reader reports what a file states, and corrects nothing."""
