"""Results, runs and figures, written so that each file appears whole or not at all."""
