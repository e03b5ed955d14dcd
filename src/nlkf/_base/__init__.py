"""Checks, errors, limits and other small things that every stage uses."""
