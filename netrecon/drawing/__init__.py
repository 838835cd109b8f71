"""The figure of a result."""
