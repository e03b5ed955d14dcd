"""What a run gives, and its other forms."""
