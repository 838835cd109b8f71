"""From an estimate to a verdict with evidence. Nothing here reads, writes or prints."""
