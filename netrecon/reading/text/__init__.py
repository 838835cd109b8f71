"""Text files of any dialect, as tables."""
