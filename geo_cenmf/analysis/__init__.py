"""Work on a finished result."""
