"""What is wrong with a log before any model is fitted: holes, wild values, frozen sensors and wraps."""
