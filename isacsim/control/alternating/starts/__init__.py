"""Where a search begins. Each kind of start is a function from a task and its problem to a `Search`."""
