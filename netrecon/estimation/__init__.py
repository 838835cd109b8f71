"""The network that fits the moment conditions best, within its signs."""
