import gzip
import math
import random

import pytest

import lm_plugin
from lm_plugin import LmPluginError
from lm_plugin.rescore.lattice_readers import read_lattices
from lm_plugin.rescore.lattice_rescoring import LatticeRescorer
from lm_plugin.rescore.lattice_weights import LatticeSettings
from lm_plugin.rescore.nbest_readers import read_nbest
from tests.support.arpa import CASES
from tests.support.commands import refusal, run
from tests.support.lattices import all_paths
from tests.support.mutation import mutated

MODEL = CASES / "arpa" / "clean.arpa"
WORDS = {0: "<eps>", 1: "A", 2: "THE", 3: "CAFÉ"}
PATHS = [(("A", "CAFÉ"), -14, -3), (("THE", "CAFÉ"), -13, -4)]

WORDS_ON_LINKS = r"""# A comment
VERSION=1.0
UTTERANCE=audio/talk-1.mfc
lmscale=12.0 wdpenalty=-2
N=4 L=4
I=0 t=0.0
I=1 t=0.2
I=2 t=0.5
I=3 t=0.6
J=0 S=0 E=1 W=A a=-5 l=-1
J=1 S=0 E=1 W="THE" v=2 a=-3 r=-1 l=-2
J=2 S=1 E=2 W=CAF\303\211 a=-8.0 l=-2e0
J=3 S=2 E=3 W=!SENT_END a=-1
"""
WORDS_ON_NODES = """VERSION=1.0
start=4
end=0
NODES=5\tLINKS=5
I=0\tWORD=</s>
I=1\tWORD=CAFÉ
I=2\tWORD=A
I=3\tWORD=THE
I=4\tWORD=!NULL
J=0\tSTART=1\tEND=0\tacoustic=-1
J=1\tSTART=2\tEND=1\tacoustic=-8\tlanguage=-2
J=2\tSTART=3\tEND=1\tacoustic=-8\tlanguage=-2
J=3\tSTART=4\tEND=2\tacoustic=-5\tlanguage=-1
J=4\tSTART=4\tEND=3\tacoustic=-4\tlanguage=-2
"""
COMPACT = "talk-1 \n0\t1\t1\t1,5,7_7_8\n0\t1\t2\t2,4,\n1\t2\t3\t2,8,9\n2\t3\t0\n3\t0,1,4_4\n\n"
TRANSDUCER = "talk-1\n5 1 70 1 1,5\n5 1 71 2 2,4\n1 2 72 3 2,9\n2 3 73 0\n3\n"
SPELT = "talk-1\n0 1 A 1,5,\n0 1 THE 2,4,\n1 2 CAFÉ 2,9,\n2 3 <eps> 0,0,\n3\n"


@pytest.fixture
def read(tmp_path):
    def read(text, symbols=WORDS):
        path = tmp_path / "talk-1.lat"
        path.write_bytes(text.encode() if isinstance(text, str) else text)
        return list(read_lattices(path, symbols))

    return read


SLF_VARIANTS = [
    WORDS_ON_LINKS.replace(" l=", " n="),
    WORDS_ON_LINKS.replace(" l=", " n=").replace("lmscale", "ngscale"),
    WORDS_ON_LINKS.replace(" l=", " n=-7 l="),
    WORDS_ON_LINKS.replace("l=-1\n", "l=-0.5 n=-1\n").replace("N=4", "ngscale=6 N=4"),
    WORDS_ON_NODES.replace("language", "ngram").replace("=THE", "=THE(2)"),
]


@pytest.mark.parametrize(
    "text", [WORDS_ON_LINKS, WORDS_ON_NODES, COMPACT, TRANSDUCER, SPELT, *SLF_VARIANTS]
)
def test_every_form_gives_the_same_paths(read, text):
    (lattice,) = read(text)
    assert (lattice.id, sorted(all_paths(lattice))) == ("talk-1", PATHS)


def test_the_slf_header_gives_the_weights_and_the_base(read):
    (lattice,) = read(WORDS_ON_LINKS.replace("N=4", "base=10 N=4"))
    assert (lattice.lm_scale, lattice.bonus) == pytest.approx((12, -2 * math.log(10)))
    assert min(all_paths(lattice))[1] == pytest.approx(-14 * math.log(10))


@pytest.mark.parametrize(("written", "word"), [(r"\'EM", "'EM"), ("'EM", "'EM"), ("A=B", "A=B")])
def test_slf_words_with_punctuation(read, written, word):
    assert word in read(WORDS_ON_LINKS.replace("W=A", f"W={written}"))[0].symbols


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n", "is empty"),
        (WORDS_ON_LINKS[:-35], "3 links, not the 4"),
        (WORDS_ON_LINKS.replace("a=-5", "a=-5,5"), ":10: a= is not a number"),
        (WORDS_ON_LINKS.replace("S=1", "S=x"), ":12: expected S="),
        (WORDS_ON_LINKS.replace("\\211", ""), "not UTF-8"),
        (WORDS_ON_LINKS * 2, "a file of its own"),
        ("SUBLAT=digits\n" + WORDS_ON_LINKS, "sub-lattices"),
        (COMPACT[:-12], "cut short"),
        (COMPACT.replace("\t3\t2,8", "\t4\t2,8"), ":4: label 4 is not in"),
        (COMPACT.replace("1,5,", "1,x,"), ":2: expected"),
        (COMPACT.replace("1,5,7_7_8", "1 2 3"), ":2: expected"),
        (COMPACT[8:], "utterance id"),
    ],
    ids=lambda text: text[-12:],
)
def test_damage_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(LmPluginError, match=cause):
        read(text)


def test_a_file_name_that_is_no_id_is_refused_before_anything_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my talk.slf").write_text(WORDS_ON_LINKS)
    outputs = ["-o", "hyp", "--nbest-output", "lists"]
    assert "my talk.slf: its name" in refusal("lattices", "my talk.slf", "--lm", MODEL, *outputs)
    assert len(list(tmp_path.iterdir())) == 1


def test_integer_labels_need_a_symbol_table(read):
    with pytest.raises(LmPluginError, match="--words"):
        read(COMPACT, None)


@pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")
@pytest.mark.parametrize(
    "text", [WORDS_ON_LINKS, WORDS_ON_NODES, COMPACT + SPELT.replace("-1", "-2")]
)
def test_fuzzed_lattices_are_rescored_or_refused_in_one_line(read, text):
    fragments = [b"\n", b" ", b"\\", b"=", b",", b"inf", b"nan", b"9" * 30, b"-", b"\nbase=0\n"]
    rescorer = LatticeRescorer(lm_plugin.Scorer(lm_plugin.load(MODEL)))
    rng, outcomes = random.Random(0), set()
    for _ in range(200):
        try:
            lattices = read(mutated(text.encode(), rng, fragments))
            for nbest in rescorer.rescore_documents(lattices, LatticeSettings(), 2):
                assert all(math.isfinite(hyp.score) for hyp in nbest.hyps)
            outcomes.add("read")
        except LmPluginError as error:
            assert len(str(error).splitlines()) == 1
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_the_command_rescores_a_folder_of_both_formats(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "talk-2.slf.gz").write_bytes(gzip.compress(WORDS_ON_LINKS.encode()))
    (tmp_path / "in" / "lat.1").write_text(COMPACT)
    (tmp_path / "words.txt").write_text("".join(f"{w} {i}\n" for i, w in WORDS.items()), "utf-8")

    def rescore(*more):
        run("lattices", "in", "--lm", MODEL, "--words", "words.txt", "-o", "hyp", *more)
        return (tmp_path / "hyp").read_text("utf-8").splitlines()

    assert rescore("--nbest-output", "lists.jsonl") == ["talk-1 A CAFÉ", "talk-2 A CAFÉ"]
    assert [hyp.text for hyp in read_nbest("lists.jsonl")[0].hyps] == ["A CAFÉ", "THE CAFÉ"]
    assert "input folder" in refusal("lattices", "in", "--lm", MODEL, "-o", "in/lat.1")
    assert rescore("--lm-scale", "0") == ["talk-1 THE CAFÉ", "talk-2 THE CAFÉ"]
