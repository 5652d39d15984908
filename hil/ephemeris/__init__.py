"""The servicer's orbit and attitude, from the files that people bring to config rows."""
