"""Running icefall's own scripts, with the manual's diffs applied, on real speech.

There is no torch checkpoint of a real encoder here. So the scripts build their own model and load
the real decoder and joiner into it, and the encoder's call returns the ONNX encoder's output.
"""

import importlib.util
import re
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import soundfile
import torch

from lm_plugin.text.tokens.table import token_table
from lm_plugin.text.transcripts import read_transcripts
from recipes.icefall.torch_model import ZIPFORMER, read_parameters

DOCS = Path(__file__).parents[2] / "docs"
WIDTH = 320
# A chunk is 32 feature frames or 8 encoder frames, and streaming_decode.py appends 43 of the first.
CHUNK_FEATURES, CHUNK_FRAMES, APPENDED_FEATURES = 32, 8, 43
FLAGS = f"""
    --exp-dir exp --epoch 1 --avg 1 --use-averaged-model 0 --manifest-dir . --on-the-fly-feats 1
    --num-workers 0 --max-duration 12 --use-ctc 1 --decoder-dim {WIDTH} --joiner-dim {WIDTH}
    --num-encoder-layers 1 --downsampling-factor 1 --feedforward-dim 16 --num-heads 1
    --encoder-dim {WIDTH} --encoder-unmasked-dim 16 --cnn-module-kernel 3
"""


def patched(source, script, page, headings):
    """``source`` after the hunks for ``script`` in these sections of a page of the manual."""
    sections = re.split(r"^#+ (.*)\n", (DOCS / page).read_text("utf-8"), flags=re.MULTILINE)
    text = "".join(dict(zip(sections[1::2], sections[2::2]))[heading] for heading in headings)
    hunks = re.findall(rf"^@@ {script},.*\n((?:[-+ ].*\n)+)", text, re.MULTILINE)
    for hunk in hunks:
        lines = hunk.splitlines(keepends=True)
        old, new = ("".join(line[1:] for line in lines if line[0] != sign) for sign in "+-")
        assert source.count(f"\n{old}") == 1, f"{script} does not have this once:\n{old}"
        source = source.replace(f"\n{old}", f"\n{new}")
    return source


def write_experiment(folder, frames, zipformer):
    """A checkpoint, a lang folder and manifests. Each test set is the utterances of ``frames``."""
    import k2
    import lhotse
    from sentencepiece.sentencepiece_model_pb2 import ModelProto

    for name in ("exp", "lang"):
        (folder / name).mkdir()
    parameters = read_parameters(zipformer)
    for part in ("weight", "bias"):
        parameters[f"ctc_output.1.{part}"] = parameters[f"joiner.output_linear.{part}"]
    torch.save({"model": parameters}, folder / "exp/epoch-1.pt")

    pieces, kinds = ModelProto(), ModelProto.SentencePiece
    special = {"<blk>": kinds.USER_DEFINED, "<sos/eos>": kinds.USER_DEFINED, "<unk>": kinds.UNKNOWN}
    for symbol in token_table(zipformer / "tokens.txt").symbols:
        pieces.pieces.add(piece=symbol, score=-1, type=special.get(symbol, kinds.NORMAL))
    (folder / "lang/bpe.model").write_bytes(pieces.SerializeToString())
    (folder / "lang/tokens.txt").write_bytes((zipformer / "tokens.txt").read_bytes())
    (folder / "lang/words.txt").write_text("<eps> 0\n")
    torch.save(k2.linear_fsa([1]).as_dict(), folder / "lang/Linv.pt")

    recordings = []
    for name, matrix in frames.items():
        features = len(matrix) // CHUNK_FRAMES * CHUNK_FEATURES - APPENDED_FEATURES
        soundfile.write(folder / f"{name}.wav", np.zeros(160 * features), 16000)
        recordings.append(lhotse.Recording.from_file(folder / f"{name}.wav"))
    supervisions = [
        lhotse.SupervisionSegment(each.id, each.id, 0, each.duration, text="A")
        for each in recordings
    ]
    cuts = lhotse.CutSet.from_manifests(
        lhotse.RecordingSet.from_recordings(recordings),
        lhotse.SupervisionSet.from_segments(supervisions),
    )
    for name in ("test-clean", "test-other"):
        cuts.to_file(folder / f"librispeech_cuts_{name}.jsonl.gz")


class Script:
    """One of the zipformer recipe's scripts, after the diffs in some sections of a page."""

    def __init__(self, checkout, monkeypatch, frames, name, page, headings):
        self._monkeypatch, self._frames = monkeypatch, frames
        monkeypatch.syspath_prepend(checkout / ZIPFORMER)
        monkeypatch.setitem(sys.modules, "kaldifeat", _kaldifeat())
        for file in ("asr_datamodule.py", name):
            source = (checkout / ZIPFORMER / file).read_text("utf-8")
            spec = importlib.util.spec_from_loader(file[:-3], loader=None)
            self.module = importlib.util.module_from_spec(spec)
            monkeypatch.setitem(sys.modules, spec.name, self.module)
            exec(compile(patched(source, file, page, headings), file, "exec"), vars(self.module))
        # Logging to a file cannot be set up twice in one process.
        self.module.setup_logger = lambda log: Path(log).parent.mkdir(parents=True, exist_ok=True)
        if name == "streaming_decode.py":
            self._replay_chunks()
        else:
            self._replay_batches()

    def run(self, flags):
        """Each test set's transcripts, by utterance."""
        for old in Path("exp").rglob("recogs-*"):
            old.unlink()
        self._monkeypatch.setattr(sys, "argv", ["script", *FLAGS.split(), *flags.split()])
        self.module.main()
        self.files = sorted(Path("exp").rglob("recogs-*"))
        return [
            {_utterance(cut): text for cut, text in read_transcripts(file, "hyp").items()}
            for file in self.files
        ]

    def _frames_of(self, cut_id):
        return torch.tensor(self._frames[_utterance(cut_id)])

    def _replay_batches(self):
        decode_one_batch = self.module.decode_one_batch

        def with_real_frames(*, model, batch, **others):
            frames = [self._frames_of(cut.id) for cut in batch["supervisions"]["cut"]]
            padded = torch.nn.utils.rnn.pad_sequence(frames, batch_first=True)
            model.forward_encoder = lambda *_: (padded, torch.tensor(list(map(len, frames))))
            return decode_one_batch(model=model, batch=batch, **others)

        self.module.decode_one_batch = with_real_frames

    def _replay_chunks(self):
        decode_one_chunk = self.module.decode_one_chunk

        def with_real_frames(params, model, decode_streams):
            chunks = [
                self._frames_of(stream.id)[stream.done_frames :][:CHUNK_FRAMES]
                for stream in decode_streams
            ]
            output = torch.stack(chunks), torch.full([len(chunks)], CHUNK_FRAMES)
            self.module.streaming_forward = lambda states, **_: (*output, states)
            return decode_one_chunk(params, model, decode_streams)

        self.module.decode_one_chunk = with_real_frames


def _utterance(cut_id):
    """Lhotse has added a counter to each id."""
    return cut_id.rpartition("-")[0]


def _kaldifeat():
    """PyPI has no wheel of it. Only the number of the features matters here."""

    def options():
        return SimpleNamespace(frame_opts=SimpleNamespace(), mel_opts=SimpleNamespace())

    def fbank(_):
        return lambda samples: torch.zeros(len(samples) // 160, 80)

    return SimpleNamespace(FbankOptions=options, Fbank=fbank)
