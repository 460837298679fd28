import pytest

import lm_plugin
from lm_plugin.base.arrays import offsets_of
from lm_plugin.evaluate.perplexity import tokens_of
from recipes.papers import kato
from tests.support.adaptation import subject_corpus, subject_documents, subject_topics

pytestmark = pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")


@pytest.mark.parametrize("compare", [kato.fixed_document, kato.moving_mixture])
def test_the_slow_methods_agree_with_ours(compare):
    """Each comparison raises if they do not."""
    lm = lm_plugin.train(subject_corpus())
    documents = list(map(tokens_of, subject_documents(3, first_seed=100)))
    words = lm.vocabulary.ids([word for document in documents for word in document])
    offsets = offsets_of(list(map(len, documents)))
    seconds = compare(kato.Experiment(lm, subject_topics(), words, offsets), 2)
    assert {len(rounds) for rounds in seconds.values()} == {2}
