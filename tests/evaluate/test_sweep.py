import csv
import errno
import functools
import json
import pickle
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import lm_plugin
from lm_plugin import LmPluginWarning
from lm_plugin.base.cluster import Workers
from lm_plugin.evaluate.simulation import TOKENS, simulate_log_probs
from lm_plugin.evaluate.sweep.config import read_config
from lm_plugin.evaluate.sweep.memory import resident_bytes
from lm_plugin.evaluate.sweep.overlap import leaked, sentences_in
from lm_plugin.evaluate.sweep.run import run_sweep
from lm_plugin.evaluate.sweep.systems import ScorerFiles
from lm_plugin.evaluate.sweep.tasks.rescoring import RescoringTask
from lm_plugin.ngram.counts import Counts
from lm_plugin.rescore.nbest import write_nbest
from lm_plugin.text.corpus import Corpus
from lm_plugin.text.transcripts import write_transcripts
from tests.support.adaptation import SUBJECTS, subject_document
from tests.support.cluster import killing_a_busy_worker
from tests.support.commands import refusal, run
from tests.support.nbest import noisy_lists
from tests.support.texts import markov_sentences

HOSTILE = "=<script>alert(1)</script>|$x^$ _&lt;_"
CONFIG = f"""
note: Simulated
text: train.txt
memory: false
series:
  ours:
    train: {{order: 3}}
    sizes: [{{ngrams: 100, adaptations: [both]}}, unpruned]
  '{HOSTILE}':
    files: unigram.lmp
adaptations:
  both: {{topics: {{num_topics: 2, document_length: 200}}, cache: yes}}
match: {{series: '{HOSTILE}'}}
tasks:
  lists: {{rescore: test.jsonl, tune: dev.jsonl}}
  speech: {{decode: test, ref: ref, tokens: tokens.txt, tune: dev, tune_ref: ref, tune_decodes: 2}}
  text: {{perplexity: ref, ids: true}}
"""
SMALL = """
text: train.txt
memory: false
series:
  ours: {sizes: [{ngrams: 100}, unpruned]}
tasks:
  lists: {rescore: test.jsonl, tune: dev.jsonl}
"""


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    (folder / "train.txt").write_text("\n".join(markov_sentences(1000)))
    (folder / "tokens.txt").write_text("".join(f"{t} {i}\n" for i, t in enumerate(TOKENS)))
    lm_plugin.train(folder / "train.txt", order=1).save(folder / "unigram.lmp")
    references = {}
    for part, seed in (("test", 1), ("dev", 2)):
        write_nbest(folder / f"{part}.jsonl", lists := noisy_lists(seed=seed))
        (folder / part).mkdir()
        for name, _, reference in lists[:30]:
            references[name] = reference
            np.save(folder / part / name, simulate_log_probs(name, reference))
    write_transcripts(folder / "ref", references)
    return folder


@pytest.fixture(scope="module")
def output(inputs, tmp_path_factory):
    """Every job is pickled on its way, as it would be for another process."""

    class Elsewhere(Workers):
        def map(self, job, calls):
            return (job(*pickle.loads(pickle.dumps(arguments))) for arguments in calls)

    folder = tmp_path_factory.mktemp("output")
    (folder / "sweep.yaml").write_text(CONFIG)
    run_sweep(read_config(folder / "sweep.yaml", inputs, folder), Elsewhere())
    return folder


@pytest.fixture
def here(inputs, tmp_path, monkeypatch):
    """A copy of the inputs to change, and no drawing, which is most of a small sweep's time."""
    monkeypatch.chdir(shutil.copytree(inputs, tmp_path / "inputs"))
    for module in ("outputs", "page"):
        monkeypatch.setattr(f"lm_plugin.evaluate.sweep.{module}.plot_rates", lambda *_, **__: b"")
    monkeypatch.delenv("LM_PLUGIN_QUIET", raising=False)
    Path("sweep.yaml").write_text(SMALL)


def records(output, task):
    listed = json.loads((output / "results.json").read_text())["results"]
    return [record for record in listed if record["task"] == task]


def test_every_figure_can_be_had_again_from_the_commands(inputs, output, tmp_path):
    no_lm, small, adapted, large, unigram = records(output, "lists")
    assert large["value"] < unigram["value"] and large["value"] < no_lm["value"]
    model, topics = output / adapted["model_file"], output / adapted["topics_file"]
    assert adapted["bytes"] == model.stat().st_size + topics.stat().st_size
    assert adapted["change"] == pytest.approx(adapted["value"] - small["value"])

    scoring = ["--lm", model, "--topics", topics, "--cache", "--json"]
    lists = [inputs / "test.jsonl", "--tune", inputs / "dev.jsonl", "-o", tmp_path / "hyp"]
    again = json.loads(run("rescore", *lists, *scoring).stdout)
    assert (again["test"]["wer"], again["weights"]) == (adapted["value"], adapted["weights"])
    assert (tmp_path / "hyp").read_text() == (output / adapted["hypothesis_file"]).read_text()
    again = json.loads(run("ppl", inputs / "ref", "--ids", *scoring).stdout)
    assert again["perplexity"] == pytest.approx(records(output, "text")[2]["value"])


def test_decoding_gains_and_an_adapted_system_keeps_its_static_weights(output):
    no_lm, small, adapted, large, _ = records(output, "speech")
    assert large["value"] < 0.8 * no_lm["value"]
    assert adapted["weights"] == small["weights"] != {}


def test_users_text_stays_text(output):
    assert (output / "wer.png").read_bytes().startswith(b"\x89PNG")
    with (output / "results.csv").open() as stream:
        assert list(csv.DictReader(stream))[-1]["series"] == f"'{HOSTILE}"
    table = (output / "results.md").read_text().split("\n\n")[5].splitlines()
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in table} == {10}
    assert r"=\<script>alert(1)\</script>\|\$x^\$ \_\&lt;\_" in table[-1]
    page = (output / "report.html").read_text()
    assert "<script" not in page and "&lt;script" in page
    assert not re.search(r'(src|href)="(?!data:)', page)
    for name in ("results.md", "results.csv", "results.json", "report.html"):
        assert "Simulated" in (output / name).read_text()


def test_the_page_in_a_browser(output, tmp_path):
    browser = shutil.which("chromium") or pytest.skip("Chromium is not installed")
    flags = ["--headless", "--no-sandbox", "--disable-background-networking", "--dump-dom"]
    command = [browser, *flags, f"--user-data-dir={tmp_path}", (output / "report.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    assert page.count("<table>") == 5 and page.count("<img ") == 2 and "<script" not in page
    assert "<h3>Fixed" in page and "<h3>Broke" in page


def test_only_what_changed_is_redone(here):
    def done():
        return re.findall(r"^(Building|Tuning|Testing)", run("sweep", "sweep.yaml").output, re.M)

    assert done() == ["Building"] * 2 + ["Tuning"] * 2 + ["Testing"] * 3
    Path("train.txt").touch()
    assert done() == []
    Path("sweep.yaml").write_text(SMALL.replace("100", "200"))
    assert done() == ["Building", "Tuning", "Testing"]
    write_nbest("test.jsonl", noisy_lists(seed=3))
    assert done() == ["Testing"] * 3
    for damaged in Path("exp/sweep/stages").glob("model-*.lmp"):
        damaged.write_bytes(b"")
    assert done() == ["Building"] * 2
    for damaged in Path("exp/sweep/stages").glob("tuning-*"):
        damaged.write_text('{"resu')
    assert done() == ["Tuning"] * 2


def test_an_interrupted_sweep_resumes(here):
    class Interrupted(Workers):
        def map(self, job, calls):
            yield job(*calls[0])
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_sweep(read_config("sweep.yaml"), Interrupted())
    assert not Path("exp/sweep/results.md").exists()
    printed = run("sweep", "sweep.yaml").output
    assert (printed.count("Building"), printed.count("Tuning")) == (0, 1)


def test_a_cluster_gives_the_same_results_though_a_worker_dies(here, cluster):
    run("sweep", "sweep.yaml", "-o", "here")
    with killing_a_busy_worker(cluster):
        run("sweep", "sweep.yaml", "-o", "there", "--scheduler", cluster.scheduler_address)
    local, remote = (records(Path(folder), "lists") for folder in ("here", "there"))
    assert [(r["value"], r["weights"]) for r in remote] == [
        (r["value"], r["weights"]) for r in local
    ]


def test_test_sentences_in_the_training_text_are_reported_on_every_run(here):
    leak = max(noisy_lists(), key=lambda nbest: len(nbest.ref))
    with Path("train.txt").open("a") as text:
        text.write(f" {leak.ref} A\n")
    for _ in range(2):
        with pytest.warns(LmPluginWarning, match=rf"holds 1 utterance \({leak.id}\)"):
            run_sweep(read_config("sweep.yaml"))
    assert leak.id in Path("exp/sweep/report.html").read_text()


def test_a_tuning_set_that_overlaps_and_references_that_go_untested_are_reported(here):
    test = noisy_lists()
    write_nbest("dev.jsonl", [*noisy_lists(seed=2), test[0]])
    write_transcripts("ref", {"lost-1": "A", **{nbest.id: nbest.ref for nbest in test}})
    Path("sweep.yaml").write_text(SMALL.replace("tune:", "ref: ref, tune:"))
    printed = run("sweep", "sweep.yaml").stdout
    assert f"tuned on 1 utterance ({test[0].id}) of the test set" in printed
    assert "ref also has 1 utterance (lost-1)" in printed


def test_a_map_that_lacks_the_tuning_set_is_refused_before_training(here):
    Path("map").write_text("".join(f"{nbest.id} talk\n" for nbest in noisy_lists()))
    Path("sweep.yaml").write_text(SMALL.replace("tune:", "document_map: map, tune:"))
    assert "the document map lacks 60" in refusal("sweep", "sweep.yaml")
    assert not Path("exp").exists()


def test_every_system_has_a_file_of_hypotheses_whatever_its_name(here):
    series = "".join(f"  {name}: {{files: unigram.lmp}}\n" for name in ("a b", "a-b", "語" * 90))
    Path("sweep.yaml").write_text(re.sub("  ours.*\n", series, SMALL), "utf-8")
    listed = json.loads(run("sweep", "sweep.yaml", "--json").stdout)["results"]
    files = {Path("exp/sweep", record["hypothesis_file"]) for record in listed}
    assert len(files) == 4 and all(map(Path.is_file, files))


@pytest.mark.parametrize(
    ("given", "read", "kind"),
    [
        ("order: 2", {"order": 2}, Counts),
        ("units: morphs", {"units": "morphs"}, Corpus),
        ("units: ref", {"units": Path("ref")}, Corpus),
        ("memory: 2GB", {"memory": 2 * 10**9}, list),
    ],
)
def test_training_gets_the_text_in_a_form_that_its_options_need(
    here, monkeypatch, given, read, kind
):
    def train(text, **options):
        assert isinstance(text, kind)
        assert options == {k: v.absolute() if isinstance(v, Path) else v for k, v in read.items()}
        return lm_plugin.load("unigram.lmp")

    monkeypatch.setattr(lm_plugin, "train", functools.wraps(lm_plugin.train)(train))
    Path("sweep.yaml").write_text(re.sub("sizes.*", f"train: {{{given}}}}}", SMALL))
    assert "Building ours" in run("sweep", "sweep.yaml").output


def test_overlap_agrees_with_a_plain_search(monkeypatch):
    monkeypatch.setattr("lm_plugin.evaluate.sweep.overlap._CHUNK", 50)
    lines = markov_sentences(100)
    words = " ".join(lines).split()
    tests = [words[at : at + 4 + at % 7] + ["A"] * (at % 2) for at in range(0, len(words), 3)]
    long = [" ".join(test) for test in tests if len(test) >= 6]
    expected = {text for text in long if f" {text} " in f" {' '.join(words)} "}
    assert sentences_in(Corpus.of(lines), map(" ".join, tests)) == expected


def test_one_short_sentence_is_chance_but_many_are_not():
    shared = {"short": "A B C D E F", "long": "A B C D E F G H I J"}
    sets = {"small": shared, "large": {**shared, **dict.fromkeys(map(str, range(30)), "B A")}}
    found = leaked(Corpus.of([shared["long"]]), sets)
    assert found == {"small": ["short", "long"], "large": ["long"]}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("memory", "memry", "sweep.yaml:3: unknown key 'memry'; did you mean 'memory'?"),
        ("ngrams", "ngram", "sweep.yaml:5: unknown key 'ngram'; did you mean 'ngrams'?"),
        ("tune:", "tunes:", "did you mean 'tune'?"),
        ("100", "many", "ngrams must be a whole number"),
        ("unpruned", "2 apples", "is not a size"),
        ("unpruned", "{ngrams: 100}", "two models called"),
        ("unpruned", "{adaptations: topics}", "unknown adaptation 'topics'"),
        ("unpruned", "{smoothing: kats}", "did you mean 'katz'?"),
        ("unpruned", "10B", "ours, 10 B: "),
        ("sizes", "kenlm: {}, train: {}, sizes", "both train and kenlm"),
        ("text: train.txt", "", "needs the key 'text'"),
        ("train.txt", "absent.txt", "absent.txt does not exist"),
        ("dev.jsonl", "test.jsonl", "tuning on the test set"),
        ("tune:", "tune_ref:", "tune_ref needs the key tune"),
        ("train.txt", ".", "read as training text"),
        ("dev.jsonl", "~", "tune must be a path"),
        ("train.txt", "~no-such-user/a", "does not exist"),
        ("[{ngrams: 100}, unpruned]", "[]", "ours has no models"),
        ("memory: false", "match: null", "match needs the key 'series'"),
        ("memory: false", "adaptations: {a: {topics: null}}", "or {} to train them"),
        ("memory: false", "match: &a {<<: [*a]}", "unknown key"),
        ("rescore", "ref", "needs one of the keys"),
        ("rescore: test.jsonl", "decode: test", "either am"),
        ("rescore: test.jsonl", "decode: test, tokens: tokens.txt", "add the key ref"),
        ("memory: false", "text: train.txt", "sweep.yaml:3: key 'text' occurs twice"),
        ("memory: false", "version: 2", "upgrade"),
        ("memory: false", "title: !!python/object/apply:os.getcwd []", "must be one value"),
        ("memory: false", "title: &a [*a]", "must be one value"),
        ("memory: false", "match: &a {<<: *a}", "unknown key"),
        ("  ours", "\tours", "sweep.yaml:5: is not valid YAML"),
        (SMALL, "", "is empty"),
        (SMALL, "just words", "must be lines of"),
    ],
)
def test_config_mistakes(here, old, new, message):
    Path("sweep.yaml").write_text(SMALL.replace(old, new))
    assert message in refusal("sweep", "sweep.yaml")
    assert not Path("exp/sweep/results.md").exists()


def test_anchors_and_names_that_yaml_would_misread(here):
    series = """\
  no: &base {train: {order: 2}}
  1.10: &small {<<: *base, train: ~, sizes: 1MB}
  both: {<<: [*base, *small]}"""
    Path("sweep.yaml").write_text(re.sub("  ours.*", series, SMALL))
    points = [(point.series, point.options) for point in read_config("sweep.yaml").points]
    assert points == [
        ("no", {"order": 2}),
        ("1.10", {"size": 10**6}),
        ("both", {"order": 2, "size": 10**6}),
    ]


def test_kenlm_and_a_compressed_file(here):
    if not shutil.which("lmplz"):
        pytest.skip("KenLM's tools are not on PATH")
    series = """
  KenLM: {kenlm: {bits: 16}, sizes: [{vocab_size: 50, prune: 0 1 1}, unpruned]}
  ours: {}
  compressed: {compress: unigram.lmp, sizes: {bits: 4}}"""
    config = re.sub("\n  ours.*", series, SMALL) + "  text: {perplexity: ref, ids: true}"
    Path("sweep.yaml").write_text(config)
    run("sweep", "sweep.yaml")
    _, pruned, whole, ours, compressed = records(Path("exp/sweep"), "text")
    assert pruned["bytes"] < whole["bytes"] and pruned["oov_rate"] > whole["oov_rate"]
    assert whole["value"] == pytest.approx(ours["value"], rel=0.01)
    assert compressed["value"] > ours["value"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lm_plugin.LmPluginWarning")
def test_models_that_adapt_by_themselves_are_those_of_the_command(here):
    documents = [subject_document(SUBJECTS[seed % 3], seed, 100) for seed in range(40)]
    Path("train.txt").write_text("\n".join(line for lines in documents for line in lines))
    series = "{train: {adapt: true, order: 2}, sizes: [12kB, 20kB]}\n  plain: {sizes: [12kB]}"
    config = SMALL.replace("{sizes: [{ngrams: 100}, unpruned]}", series)
    config += "  text: {perplexity: train.txt}\nmatch: {series: plain, within: 100}"
    Path("sweep.yaml").write_text(config)
    output = run("sweep", "sweep.yaml", "-o", "out").output
    assert output.count("Building topics") == 1
    assert re.search(r"lists +\| 12 kB +\| ours, 12 kB, built-in", output)
    _, small, _, plain = records(Path("out"), "text")
    lm = lm_plugin.train("train.txt", size="12kB", order=2, adapt=True)
    assert small["value"] == lm_plugin.perplexity("train.txt", lm_plugin.Scorer(lm)).perplexity
    assert (small["bytes"], small["adaptation"]) == (lm.nbytes, "built-in adaptation")
    assert lm.describe()["topics"] and plain["adaptation"] == "static"


def test_resident_memory_leaves_out_the_runtime(inputs):
    files = ScorerFiles(inputs / "unigram.lmp")
    if (resident := resident_bytes(files, markov_sentences(10))) is None:
        pytest.skip("there is no /proc")
    assert 0 < resident < 2_000_000


def outputs(folder):
    files = [path for path in Path(folder).rglob("*") if "stages" not in path.parts]
    return {path: path.read_bytes() for path in files if path.is_file()}


def test_a_sweep_that_cannot_write_leaves_the_last_run_whole(here, monkeypatch):
    run("sweep", "sweep.yaml")
    before = outputs("exp/sweep")
    Path("sweep.yaml").write_text(f"title: Again{SMALL.replace('100', '200')}")
    open_file = Path.open

    def full_at_the_last_file(path, *arguments, **options):
        if "unpruned" in path.name and "partial" in path.name:
            raise OSError(errno.ENOSPC, "No space left on device")
        return open_file(path, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", full_at_the_last_file)
        assert "cannot write" in refusal("sweep", "sweep.yaml")
    assert outputs("exp/sweep") == before

    Path("exp/sweep/hypotheses/mine.txt").write_text("kept")
    run("sweep", "sweep.yaml")
    names = " ".join(path.name for path in outputs("exp/sweep"))
    assert "ngrams=200" in names and "mine.txt" in names and "ngrams=100" not in names


def test_a_task_may_convert_models_and_pass_over_some(here, monkeypatch):
    class Converting(RescoringTask):
        def test(self, files, weights):
            if files.cache:
                return {}
            nbytes = 10**9 // files.model.stat().st_size if files.model else 0
            return {**super().test(files, weights), "bytes": nbytes}

    monkeypatch.setattr("lm_plugin.evaluate.sweep.tasks.KINDS", (Converting,))
    config = SMALL.replace("{sizes", "{adaptations: cached, sizes")
    Path("sweep.yaml").write_text(config + "adaptations: {cached: {cache: true}}")
    results = run_sweep(read_config("sweep.yaml"))
    ((key, rows),) = results.curves("lists").items()
    assert key == ("ours", "static") and rows[0].system.model == "unpruned"
    assert records(Path("exp/sweep"), "lists")[3]["bytes"] == 10**9 // rows[0].system.nbytes
    assert "exported)" in Path("exp/sweep/results.md").read_text()
