"""What two networks say of each pair of nodes, and whether they really differ."""
