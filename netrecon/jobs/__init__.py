"""The jobs that users ask for, each a short story of the steps."""
