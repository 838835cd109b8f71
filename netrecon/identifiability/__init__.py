"""Whether other networks fit as well: the certificate, and the range of each unknown."""
