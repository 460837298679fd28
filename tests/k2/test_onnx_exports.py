"""Tiny models with random weights, exported by icefall's own scripts; and Lhotse's own cuts."""

import os
import subprocess
import sys

import numpy as np
import pytest

import lm_plugin
from lm_plugin.acoustic.listings import find_recordings
from lm_plugin.acoustic.streams import accept_batch

NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 40000)).astype(np.float32)
# Runs an export script with no checkpoint to load, and without its int8 copies.
RUNNER = """
import runpy, sys
import icefall.checkpoint, onnxruntime.quantization, torch
icefall.checkpoint.load_checkpoint = onnxruntime.quantization.quantize_dynamic = lambda *a, **k: 0
torch.manual_seed(0)
sys.argv.pop(0)
runpy.run_path(sys.argv[0], run_name="__main__")
"""
ZIPFORMER = (
    "--num-encoder-layers 1 --downsampling-factor 1 --feedforward-dim 32 --num-heads 2"
    " --encoder-dim 32 --encoder-unmasked-dim 32 --cnn-module-kernel 7 --use-int32-inputs 1"
)
EXPORTS = {
    "zipformer/export-onnx.py": ZIPFORMER,
    "zipformer/export-onnx-streaming.py": f"{ZIPFORMER} --causal 1 --chunk-size 64"
    " --left-context-frames 64 --dynamic-batch 0 --use-external-data 1 --use-whisper-features 1",
    "pruned_transducer_stateless5/export-onnx-streaming.py": "--num-encoder-layers 1"
    " --dim-feedforward 32 --nhead 2 --encoder-dim 32",
}


@pytest.mark.filterwarnings("error::lm_plugin.LmPluginWarning")
@pytest.mark.parametrize("script", EXPORTS)
def test_an_export_runs_to_the_end_of_its_audio(icefall_root, tmp_path, script):
    pytest.importorskip("onnx")
    (tmp_path / "tokens.txt").write_text("<blk> 0\n<sos/eos> 1\n<unk> 2\n▁A 3\n▁B 4\n", "utf-8")
    path = icefall_root / "egs/librispeech/ASR" / script
    flags = "--exp-dir . --tokens tokens.txt --use-averaged-model 0 --avg 1"
    flags += f" --decoder-dim 16 --joiner-dim 16 {EXPORTS[script]}"
    search_path = os.pathsep.join(map(str, [path.parent, icefall_root, *sys.path]))
    environment = {**os.environ, "PYTHONPATH": search_path}
    command = [sys.executable, "-B", "-c", RUNNER, path, *flags.split()]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)

    model = lm_plugin.AcousticModel(tmp_path)
    assert (model.seconds_per_frame, model.is_streaming) == (0.04, "streaming" in script)
    streams = [model.stream(), model.stream()]
    for stream, start, samples in zip(streams, accept_batch(streams, NOISE, 16000), NOISE):
        frames = model.encode(samples)
        assert len(frames) * 0.04 >= (2.5 if model.is_streaming else 2.4)
        np.testing.assert_allclose(np.concatenate([start, stream.finish()]), frames, atol=1e-4)
    logits = model.transducer.join(frames[:3], model.transducer.predict(np.int64([[0, 3]] * 3)))
    assert logits.shape == (3, 5)


def test_cuts_have_the_samples_that_lhotse_loads(tmp_path):
    lhotse, soundfile = pytest.importorskip("lhotse"), pytest.importorskip("soundfile")
    soundfile.write(tmp_path / "near.wav", NOISE.T, 16000)
    soundfile.write(tmp_path / "far.wav", NOISE[0, ::-1], 16000)
    files = {"near.wav": [0, 1], "far.wav": [2]}
    sources = [lhotse.AudioSource("file", files[name], str(tmp_path / name)) for name in files]
    recording = lhotse.Recording("meeting", sources, 16000, 40000, 2.5)
    cuts = lhotse.CutSet.from_cuts(
        [
            lhotse.MonoCut("mono", 0.5, 1.0, 2, recording=recording),
            lhotse.MultiCut("one-file", 0.25, 1.0, [0, 1], recording=recording),
            lhotse.MultiCut("two-files", 1.0, 1.5, [1, 2], recording=recording),
        ]
    )
    cuts.to_file(tmp_path / "cuts.jsonl.gz")
    found = find_recordings(tmp_path / "cuts.jsonl.gz")
    for cut in cuts:
        expected = cut.load_audio().mean(axis=0)
        np.testing.assert_allclose(found[cut.id].samples(16000), expected, atol=1e-6)
