"""Reading users' own channels."""
