"""Recognising, from their first bytes, the files that are mistaken for text or for ARPA."""

from __future__ import annotations

import re


def _foreign_model(what: str, command: str) -> str:
    return f"is {what}, which lm-plugin does not read; convert it to ARPA with `{command}`"


# A pattern for the start of a file, and what to tell the user. Where a signature is made of
# letters, the pattern takes in enough of what follows that no sentence can match it.
_SIGNATURES = {
    rb"\x89LMPLUG": (
        "is an lm-plugin binary file, not text; it opens only where a model, counts or topics "
        "are wanted, and not compressed or through a pipe"
    ),
    rb"mmap lm http": "is a KenLM binary, not text; give the ARPA file that it was built from",
    rb"Trie Language Model[\x00-\x08]|(\x11\0\0\0|\0\0\0\x11)Darpa Trigram LM": _foreign_model(
        "a CMU Sphinx binary model", "sphinx_lm_convert -i FILE -o lm.arpa -ofmt arpa"
    ),
    rb"SRILM_BINARY_NGRAM_": _foreign_model(
        "an SRILM binary model", "ngram -order N -lm FILE -write-lm lm.arpa"
    ),
    rb"SRILM_BINARY_COUNTS_": _foreign_model(
        "a file of SRILM's binary counts", "ngram-count -order N -read FILE -lm lm.arpa"
    ),
    rb"Q?blmtI? \d+ ": _foreign_model(
        "an IRSTLM binary model", "compile-lm --text=yes FILE lm.arpa"
    ),
    rb"\x01(\x09|\x12)\x08\x20\0\0\0\0": _foreign_model(
        "an MITLM binary model", "evaluate-ngram -lm FILE -write-lm lm.arpa"
    ),
    rb"julius_bingram_v\d": (
        "is a Julius binary model, which lm-plugin does not read; "
        "give the ARPA file that mkbingram built it from"
    ),
    rb"\xd6\xfd\xb2\x7e": (
        "is an OpenFst binary, such as G.fst; give the ARPA file that it was built from, "
        "which `ngramprint --ARPA` writes for an OpenGrm model"
    ),
    rb"\0B<ConstArpaLm>": "is Kaldi's G.carpa; give the ARPA file that it was built from",
    rb"PK\x03\x04.{26}[^\0]{0,200}data\.pkl|\x80\x02\x8a\x0al\xfc\x9cF\xf9": (
        "is a PyTorch file, such as a k2 graph or a neural model; "
        "for a graph, give the ARPA file that it was built from"
    ),
    rb"PK\x03\x04": "is a zip archive or an office document; extract its text first",
    rb".{257}ustar(\0|  \0)": "is a tar archive; extract it first",
    rb"version https://git-lfs": "is a Git LFS pointer, not the data; run `git lfs pull`",
    rb"%PDF-": "is a PDF; extract its text first",
    rb"RIFF....WAVE|fLaC[\0\x80]|OggS\0|ID3[\x02-\x04]": "is audio, not text; give its transcript",
    rb"PAR1\x15|ARROW1\0": (
        "is a Parquet or Arrow table; write its text column to a file, "
        "or pass the column to lm_plugin.Sentences"
    ),
}


def why_not_text(head: bytes) -> str | None:
    """What a file that starts with ``head`` is, and what to do, if it is of a known binary kind."""
    for pattern, message in _SIGNATURES.items():
        if re.match(pattern, head, re.DOTALL):
            return message
    return None
