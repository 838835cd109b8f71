"""One module for each table. Each has `measure(plan)`."""
