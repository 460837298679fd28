"""The adapter inside ESPnet's searches, beside its CTC prefix scorer on simulated output."""

import importlib
import pickle
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from lm_plugin import LmPluginError
from lm_plugin.integrations.espnet import language_model
from tests.support.acoustic import TOKENS
from tests.support.fusion import FRAMES, error_rate, text_of, token_scorer, word_scorer

torch = pytest.importorskip("torch")
espnet2 = pytest.importorskip("espnet2", reason="see tests/requirements-no-deps.txt")

OLD, NEW = "espnet.nets", "espnet2.legacy.nets"
NETS = NEW if Path(espnet2.__path__[0], "legacy/nets").is_dir() else OLD

# ESPnet's CTC scorer adds up rows that it has not filled and never reads.
pytestmark = pytest.mark.filterwarnings("ignore:invalid value encountered in logaddexp")

END = TOKENS.index("<sos/eos>")


def best_hypotheses(search, lm, weight):
    module, name = search.split(".")
    prefix_scorer = importlib.import_module(f"{NETS}.scorers.ctc").CTCPrefixScorer
    scorers = {"ctc": prefix_scorer(SimpleNamespace(log_softmax=torch.clone), END), "ngram": lm}
    beam_search = getattr(importlib.import_module(f"{NETS}.{module}"), name)(
        scorers, {"ctc": 1.0, "ngram": weight}, 4, len(TOKENS), END, END
    )
    return [beam_search(torch.tensor(frames))[0] for frames in FRAMES.values()]


@pytest.mark.parametrize("make_scorer", [word_scorer, token_scorer])
@pytest.mark.parametrize("search", ["beam_search.BeamSearch", "batch_beam_search.BatchBeamSearch"])
def test_it_scores_whole_hypotheses_and_lowers_the_error_rate(search, make_scorer):
    lm = language_model(make_scorer(cache=True), TOKENS)
    lm.read([TOKENS.index("▁A"), TOKENS.index("▁B")])
    fused = best_hypotheses(search, pickle.loads(pickle.dumps(lm)), 0.5)
    for hyp in fused:
        expected = lm.scorer.score([TOKENS[token] for token in hyp.yseq[1:-1]], lm.history)
        assert float(hyp.scores["ngram"]) == pytest.approx(expected, abs=1e-3)
    plain = best_hypotheses(search, lm, 0.0)
    rates = [error_rate([text_of(hyp.yseq[1:-1]) for hyp in hyps]) for hyps in (fused, plain)]
    assert rates[0] < 0.8 * rates[1]


def test_a_primed_search_reads_its_whole_prefix():
    lm, prefix = language_model(word_scorer(), TOKENS), torch.tensor([END, 30, 5, 31])
    state = None
    for length in range(1, len(prefix) + 1):
        stepwise, state = lm.score(prefix[:length], state, None)
    assert torch.equal(lm.score(prefix, None, None)[0], stepwise)


def test_tokens_with_no_end_are_refused():
    with pytest.raises(LmPluginError, match="<sos/eos>"):
        language_model(word_scorer(), [token for token in TOKENS if token != "<sos/eos>"])


@pytest.mark.parametrize(("present", "absent"), [(OLD, NEW), (NEW, OLD)])
def test_the_interface_is_found_before_and_after_espnet_moved_it(monkeypatch, present, absent):
    interface = type("BatchScorerInterface", (), {})
    module = SimpleNamespace(BatchScorerInterface=interface)
    monkeypatch.setitem(sys.modules, f"{present}.scorer_interface", module)
    monkeypatch.setitem(sys.modules, f"{absent}.scorer_interface", None)
    assert isinstance(language_model(word_scorer(), TOKENS), interface)


def test_the_weights_apply_to_tokens_and_the_bonuses_not_to_the_end():
    weighted = language_model(word_scorer(), TOKENS, lm_scale=0.5, token_bonus=1, word_bonus=2)
    found, plain = (
        lm.score(torch.tensor([END, TOKENS.index("▁B")]), None, None)[0]
        for lm in (weighted, language_model(word_scorer(), TOKENS))
    )
    bonuses = (found - 0.5 * plain)[[END, TOKENS.index("A"), TOKENS.index("▁A")]]
    assert bonuses.tolist() == pytest.approx([0, 1, 3], abs=1e-5)
