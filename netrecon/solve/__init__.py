"""From equations to an estimate of X, one method a file. Nothing here reads, writes or prints."""
