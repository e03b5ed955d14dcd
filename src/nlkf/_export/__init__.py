"""A filter as two C files that need no Python."""
