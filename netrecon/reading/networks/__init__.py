"""Networks, results and baselines that users bring."""
