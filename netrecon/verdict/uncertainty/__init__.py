"""The three parts of uncertainty: what the noise model predicts, what leaving out blocks shows, and the bounds."""
