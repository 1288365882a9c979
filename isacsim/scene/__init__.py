"""What exists and where."""
