"""A model as its user states it, and as it is traced at given sizes."""
