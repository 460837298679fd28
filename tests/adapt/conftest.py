import pytest

import lm_plugin
from tests.support.adaptation import subject_corpus, subject_topics


@pytest.fixture(scope="session")
def lm():
    return lm_plugin.train(subject_corpus(), smoothing="witten-bell")


@pytest.fixture(scope="session")
def topics():
    return subject_topics()
