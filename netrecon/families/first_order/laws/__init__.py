"""Links that are not linear."""
