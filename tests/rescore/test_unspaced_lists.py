import pytest

from lm_plugin import Hypothesis, NbestList, Scorer, rescore
from tests.support.over_tokens import model_of


@pytest.mark.parametrize("heard", ["我们去北京", "我 们 去 北 京"])
@pytest.mark.parametrize("written", ["我们 去 北京", "我 们 去 北 京"])
def test_chinese_hypotheses_are_cut_as_the_lms_text_is(heard, written):
    scorer = Scorer(model_of([written, "他 去"] * 9))
    lists = [NbestList("a-1", [Hypothesis(heard, 0.0)])]
    (best,) = rescore(lists, scorer, lm_scale=1, word_bonus=0)[0].hyps
    assert (best.text, best.score) == (heard, pytest.approx(scorer.score(written), abs=1e-4))
