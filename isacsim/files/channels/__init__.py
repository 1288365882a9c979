"""Reading users' own channels: `formats/` open a file as `entries`, and `reading` turns those into `Channels`."""
