"""Measure netrecon, and write the tables of docs/benchmarks.md."""
