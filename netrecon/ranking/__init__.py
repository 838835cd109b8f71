"""Scores for all pairs, as a best guess where little is determined. Nothing in `verdict` reads them."""
