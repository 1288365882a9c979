"""What is read from and written to disk: channel files, scenario files, exports and results."""
