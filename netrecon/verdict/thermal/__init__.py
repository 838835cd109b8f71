"""The verdict on the model with memory, from resampled and held-out blocks of time."""
