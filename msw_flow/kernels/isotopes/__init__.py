"""Isotope envelopes among the peaks of one spectrum. `envelopes.find_envelopes` does the whole job."""
