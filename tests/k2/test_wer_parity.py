import io

import numpy as np
import pytest

from lm_plugin.evaluate.wer import format_alignment, measure
from lm_plugin.text.transcripts import read_transcripts
from tests.support.texts import markov_sentences


@pytest.mark.parametrize("cer", [False, True])
def test_we_count_and_align_as_write_error_stats_does(icefall, tmp_path, cer):
    rng = np.random.default_rng(0)

    def garbled(words):
        return [
            new for w in words for new in ([w], [], ["B"], [w, "IT'S"])[max(rng.integers(-4, 4), 0)]
        ]

    sentences = [sentence.split() for sentence in markov_sentences(200)]
    results = [(f"a-{i}", words, garbled(words)) for i, words in enumerate(sentences)]
    icefall.utils.store_transcripts(tmp_path / "recogs", results)
    theirs = io.StringIO()
    icefall.utils.write_error_stats(theirs, "test", results, enable_log=False, compute_CER=cer)

    ours = measure(*(read_transcripts(tmp_path / "recogs", side) for side in ("ref", "hyp")), cer)
    total, lines = ours.total, theirs.getvalue().splitlines()
    assert lines[0] == f"%WER = {ours.rate:.2f}"
    assert lines[1].startswith(
        f"Errors: {total.insertions} insertions, {total.deletions} deletions, "
        f"{total.substitutions} substitutions, over {total.words} reference words"
    )
    for utterance, alignment in ours.alignments.items():
        assert f"{utterance}:\t{format_alignment(alignment)}" in lines
