"""Transducer, CTC, n-best and lattice search, and the acoustic models that feed them."""
