"""Binary files that hold arrays or tables."""
