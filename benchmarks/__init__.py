"""Measure netrecon, and write the tables of README.md in this folder."""
