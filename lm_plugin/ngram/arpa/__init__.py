"""ARPA files, the text form of a back-off model that every toolkit reads and writes."""

from lm_plugin.ngram.arpa.reading import read_arpa
from lm_plugin.ngram.arpa.writing import write_arpa

__all__ = ["read_arpa", "write_arpa"]
