"""Following interfaces and their lines from frame to frame."""
