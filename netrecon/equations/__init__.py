"""From runs to a few linear equations in X. Nothing here reads, writes or prints."""
