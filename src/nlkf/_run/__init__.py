"""Running the core over a record."""
