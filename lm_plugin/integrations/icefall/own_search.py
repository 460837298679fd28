"""Setting up our beam search in the place of icefall's, on the user's own torch model."""

from __future__ import annotations

import dataclasses
from typing import Any

from lm_plugin.integrations.icefall.cuts import Documents, Locator
from lm_plugin.integrations.icefall.device_search import DeviceTransducer
from lm_plugin.integrations.icefall.networks import is_transducer
from lm_plugin.integrations.icefall.search import Search
from lm_plugin.scoring.history import History
from lm_plugin.scoring.hotwords import Hotwords, Phrases
from lm_plugin.scoring.scorer import Scorer
from lm_plugin.search.decoder import Decoder
from lm_plugin.search.models import check_type
from lm_plugin.search.settings import Beam, Weights
from lm_plugin.text.spellings import Spellings
from lm_plugin.text.tokens.table import Tokens


def beam_search(
    scorer: Scorer | None,
    tokens: Tokens,
    model: Any = None,
    *,
    beam: int | Beam | None = None,
    weights: Weights | None = None,
    lm_scale: float | None = None,
    token_bonus: float | None = None,
    word_bonus: float | None = None,
    ilm_scale: float | None = None,
    blank_penalty: float | None = None,
    lodr: Scorer | None = None,
    lodr_scale: float | None = None,
    hotwords: Hotwords | Phrases | None = None,
    spellings: Spellings | None = None,
    documents: Documents | None = None,
    history: History | None = None,
    blank: int | None = None,
) -> Search:
    """The search of ``lm-plugin decode``, to call in place of ``modified_beam_search``.

    A weight that is left out has the default of that command.

    Args:
        scorer: The language model, of words or of tokens; or ``None`` to search without one.
        tokens: The acoustic model's tokens: the script's ``sp``, tokens.txt, or any other table.
        model: The torch transducer. Leave it out to search CTC output.
        beam: How many hypotheses to keep, or a :class:`lm_plugin.Beam`; 32 by default.
        weights: All the weights at once, in place of the defaults. The next six change them.
        lm_scale: The weight of the LM's log-probability.
        token_bonus: Added for each token.
        word_bonus: Added for each word.
        ilm_scale: How much of the transducer's internal LM is subtracted.
        blank_penalty: Taken off the blank's logit.
        lodr: A low-order model of the acoustic model's transcripts, to subtract instead.
        lodr_scale: The weight of that model. It is positive, where icefall's is negative.
        hotwords: Phrases to favour: a list, a dict with boosts, or a file with one a line.
        spellings: A map or file of words that the acoustic model spells otherwise than the LM.
        documents: Each utterance's document, where cuts and their ids do not tell: a map from
            ids, in reading order, or a function of what is passed as ``ids``.
        history: What every document starts from, such as ``scorer.read(agenda)``.
        blank: For CTC output, the id of the blank if the table does not name it.

    >>> from lm_plugin.integrations.icefall import beam_search
    >>> import torch
    >>> search = beam_search(lm_plugin.Scorer(lm_plugin.load("books.lmp")), "tokens.txt")
    >>> ctc_output = (20 * torch.eye(34)[[3, 0, 4, 5, 0]]).log_softmax(dim=1)[None]
    >>> hyps = search(ctc_output, torch.tensor([5]), ids=["talk-1"])
    >>> hyps, search.words(hyps[0])
    ([[3, 4, 5]], ['THE', 'FERRY'])
    """
    is_ctc = model is None or (hasattr(model, "ctc_output") and not is_transducer(model))
    transducer = None if is_ctc else DeviceTransducer(model, tokens)
    decoder = Decoder(transducer or tokens, scorer, spellings, lodr, blank=blank)
    given = {
        "lm_scale": lm_scale,
        "token_bonus": token_bonus,
        "word_bonus": word_bonus,
        "ilm_scale": ilm_scale,
        "lodr_scale": lodr_scale,
        "blank_penalty": blank_penalty,
    }
    changed = {name: value for name, value in given.items() if value is not None}
    check_type("weights", weights, Weights)
    weights = dataclasses.replace(weights or decoder.default_weights, **changed)
    beam = Beam() if beam is None else beam
    search = Search(decoder, transducer, scorer, weights, beam, Locator(documents), history)
    search.hotwords = hotwords
    # Searching nothing checks the settings, before any time is spent on the encoder.
    decoder.search({}, [], search.weights, search.beam)
    return search
