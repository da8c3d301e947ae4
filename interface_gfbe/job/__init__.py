"""What goes in: the keys of a job, their text and their checks."""
