"""The same for the model with memory."""
