"""`Alternating`. Read `controller`, then `designs`, which picks a search from the other files."""
