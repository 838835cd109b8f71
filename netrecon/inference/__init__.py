"""Standard errors, and the tests of the model."""
