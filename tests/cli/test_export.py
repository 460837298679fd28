"""G is checked here through OpenFst, and in tests/k2 through k2."""

import math

import pytest

import lm_plugin
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.symbols import symbol_labels
from tests.support.arpa import CASES
from tests.support.commands import run
from tests.support.texts import markov_sentences

SENTENCES = markov_sentences(30, 14, seed=2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def export(*arguments, status=0):
    return run("export", *arguments, status=status).output


def trained(**settings):
    lm = lm_plugin.train(Corpus.of(markov_sentences(200, 14)), **settings)
    lm.save("model.lmp")
    return lm


def read_fst(text):
    arcs = {}
    for fields in filter(None, map(str.split, text.splitlines())):
        cost = float(fields[-1]) if len(fields) in (2, 5) else 0.0
        if len(fields) > 2:
            assert (fields[0], int(fields[2])) not in arcs
            arcs[fields[0], int(fields[2])] = fields[1], cost
        else:
            arcs[fields[0], None] = None, cost
    return text.split()[0], arcs


def fst_cost(fst, labels, sentence, exact):
    """The cheapest path's cost; if ``exact``, of those that back off only where they must."""
    start, arcs = fst
    costs = {start: 0.0}
    for label in [*(labels[word] for word in sentence.split()), None]:
        reached = {}
        for state, cost in costs.items():
            while state is not None:
                if (state, label) in arcs:
                    target, step = arcs[state, label]
                    reached[target] = min(reached.get(target, math.inf), cost + step)
                    if exact:
                        break
                state, step = arcs.get((state, labels["#0"]), (None, 0))
                cost += step
        costs = reached
    return costs[None]


@pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")
@pytest.mark.parametrize("settings", [{"order": 4}, {"ngrams": 150, "bits": 4}, {"order": 1}])
def test_kenlm_and_g_give_the_scores_of_the_model(folder, settings):
    kenlm = pytest.importorskip("kenlm")
    scorer = lm_plugin.Scorer(trained(**settings))
    export("model.lmp", "-o", "model.arpa.gz")
    export("model.lmp", "-o", "G.fst.txt", "--write-symbols", "words.txt")
    theirs, fst = kenlm.Model("model.arpa.gz"), read_fst((folder / "G.fst.txt").read_text())
    for sentence in SENTENCES:
        score = pytest.approx(scorer.score(sentence), abs=1e-4)
        assert theirs.score(sentence) * math.log(10) == score
        assert -fst_cost(fst, symbol_labels("words.txt"), sentence, exact=True) == score


@pytest.mark.parametrize("name", ["irstlm", "kaldingram", "varikn"])
def test_g_scores_as_kaldilms_does(folder, name):
    kaldilm = pytest.importorskip("kaldilm")
    arpa = CASES / "toolkits" / f"{name}.arpa"
    export(arpa, "-o", "G.fst.txt", "--write-symbols", "words.txt")
    ours, labels = read_fst((folder / "G.fst.txt").read_text()), symbol_labels("words.txt")
    theirs = kaldilm.arpa2fst(str(arpa), disambig_symbol="#0", read_symbol_table="words.txt")
    for sentence in SENTENCES:
        cost = fst_cost(read_fst(theirs), labels, sentence, exact=False)
        assert fst_cost(ours, labels, sentence, exact=False) == pytest.approx(cost, abs=1e-3)


def test_openfst_reads_the_binary_as_sorted_and_connected(folder):
    kaldifst = pytest.importorskip("kaldifst")
    scorer = lm_plugin.Scorer(trained(ngrams=150))
    export("model.lmp", "-o", "G.fst", "--write-symbols", "words.txt")
    fst = kaldifst.StdVectorFst.read("G.fst")
    states = fst.num_states
    assert fst.is_ilabel_sorted
    kaldifst.connect(fst)
    assert fst.num_states == states
    cost = fst_cost(read_fst(fst.to_str()), symbol_labels("words.txt"), SENTENCES[0], exact=True)
    assert -cost == pytest.approx(scorer.score(SENTENCES[0]), abs=1e-3)


def test_words_that_the_symbol_table_lacks_are_reported_and_left_out(folder):
    scorer = lm_plugin.Scorer(trained())
    (folder / "words.txt").write_text("<eps> 0\n<UNK> 1\nB 4\nA 7\nQUAY 8\n#0 20\n")
    report = export("model.lmp", "-o", "G.fst.txt", "--symbols", "words.txt")
    assert "symbol table lacks: 12 of 14" in report
    assert "model lacks: 1 of 4 (QUAY)" in report
    fst, sentence = read_fst((folder / "G.fst.txt").read_text()), "A B <UNK> A A"
    assert {label for _, label in fst[1]} == {1, 4, 7, 20, None}
    cost = fst_cost(fst, symbol_labels("words.txt"), sentence, exact=True)
    assert -cost == pytest.approx(scorer.score(sentence), abs=1e-4)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("<eps> 0\na 1\nb 2\n#0 3\n", "G would be empty"),
        ("<eps> 0\nA 1\n", "has no #0"),
        ("<eps> 0\nA 1\nB 1\n", "words.txt:3: B or 1 is there twice"),
        ("A\nB\n", "words.txt:1: expected `SYMBOL NUMBER`"),
        ("", "is empty"),
    ],
)
def test_an_unfit_symbol_table_leaves_no_graph(folder, table, cause):
    (folder / "words.txt").write_text(table)
    arpa = CASES / "arpa" / "clean.arpa"
    assert cause in export(arpa, "-o", "G.fst.txt", "--symbols", "words.txt", status=1)
    assert [path.name for path in folder.iterdir()] == ["words.txt"]


def test_options_that_do_not_fit_are_refused():
    trained()
    assert "--symbols" in export("model.lmp", "-o", "G.fst", status=2)
    assert "go together" in export("model.lmp", "-o", "a.arpa", "--topics", "t", status=2)
    assert "--format" in export("model.lmp", "-o", "G.txt", "--symbols", "words.txt", status=2)
    assert "is an input" in export("model.lmp", "-o", "model.lmp", status=1)


def test_the_adapted_export_favours_its_text(folder):
    lm = trained()
    themes = [" ".join(words * 20) for words in (["K", "L", "M"], ["A", "B", "C"])]
    (folder / "themes.txt").write_text("\n".join([themes[0]] * 40 + [themes[1]] * 40))
    lm_plugin.train_topics("themes.txt", num_topics=2, document_length=120).save("topics")
    (folder / "agenda.txt").write_text(themes[0])
    export("model.lmp", "-o", "adapted.arpa", "--topics", "topics", "--adapt-to", "agenda.txt")
    adapted, static = lm_plugin.Scorer(lm_plugin.load("adapted.arpa")), lm_plugin.Scorer(lm)
    assert adapted.score("K L M") > static.score("K L M")
    assert adapted.score("A B C") < static.score("A B C")
