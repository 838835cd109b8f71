"""Processes, clusters, threads and memory."""
