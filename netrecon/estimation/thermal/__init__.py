"""The fit of the model with memory: node by node, then both ends of each link together."""
