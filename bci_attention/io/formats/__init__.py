"""One reader for each family of file formats. Each reports what a file says, and mends nothing."""
