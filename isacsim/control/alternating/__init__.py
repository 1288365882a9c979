"""`Alternating`. Read `controller`, `nesting`, and then `designs`, which picks a search from the other files."""
