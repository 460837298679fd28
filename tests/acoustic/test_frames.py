import pickle
import tracemalloc

import numpy as np
import pytest

from lm_plugin import LmPluginError, LmPluginWarning, load_log_probs
from lm_plugin.acoustic import frame_files
from lm_plugin.acoustic.frames import checked_log_probs

FRAMES = -np.random.default_rng(0).random((50, 4), dtype=np.float32)


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_log_probs_load_from_numpy_and_torch_without_running_code(tmp_path):
    torch = pytest.importorskip("torch", minversion="2.6")
    frames, trap = np.arange(6, dtype=np.float32).reshape(2, 3), Touches(tmp_path / "ran")
    np.save(tmp_path / "a.npy", frames)
    torch.save(torch.tensor(frames[None]).bfloat16(), tmp_path / "b.pt")
    np.save(tmp_path / "c.npy", np.array([trap]))
    torch.save(trap, tmp_path / "d.pt")
    (tmp_path / "e.npy").write_bytes((tmp_path / "a.npy").read_bytes()[:-1])
    found = pickle.loads(pickle.dumps(load_log_probs(tmp_path)))
    assert found["a"].tolist() == found["b"].tolist() == frames.tolist()
    for name in "cde":
        with pytest.raises(LmPluginError, match="is not a whole"):
            found[name]
    assert not trap.path.exists()


def test_every_bad_file_is_named_at_once_or_skipped(tmp_path):
    good = {"a": FRAMES, "b": FRAMES[:0], "c": FRAMES[None].astype(np.float16)}
    bad = {"nan": FRAMES * np.nan, "transposed": FRAMES.T, "probabilities": np.full((2, 4), 0.25)}
    for name, matrix in (good | bad).items():
        np.save(tmp_path / name, matrix)
    with pytest.raises(LmPluginError, match="3 inputs are bad") as caught:
        checked_log_probs(tmp_path, skip_bad=False)
    assert all(f"{name}.npy: " in str(caught.value) for name in bad)
    with pytest.warns(LmPluginWarning, match="skipped") as warnings:
        assert list(load_log_probs(tmp_path, skip_bad=True)) == list(good)
    assert len(warnings) == 3


def test_skipping_everything_is_an_error(tmp_path):
    (tmp_path / "a.npy").touch()
    with pytest.raises(LmPluginError, match="is not a whole"):
        load_log_probs(tmp_path, skip_bad=True)


@pytest.mark.parametrize("padding", [0, -100, -np.inf])
@pytest.mark.parametrize("length", [50, 48, 1])
def test_pieces_hold_the_frames_and_none_of_the_padding(tmp_path, monkeypatch, padding, length):
    monkeypatch.setattr(frame_files, "_PIECE_BYTES", FRAMES[:8].nbytes)
    padded = np.pad(FRAMES[:length], ((0, 30), (0, 0)), constant_values=padding)
    np.save(tmp_path / "a", padded[None])
    pieces = list(checked_log_probs(tmp_path, skip_bad=False).pieces("a"))
    assert max(map(len, pieces)) <= 8
    assert np.array_equal(np.concatenate(pieces), FRAMES[:length])


def test_a_long_recording_is_written_and_checked_in_little_memory(tmp_path):
    piece = np.tile(FRAMES, (100, 8))
    tracemalloc.start()
    try:
        with (tmp_path / "long.npy").open("wb") as file:
            frame_files.write_pieces(file, [piece] * 50)
        checked_log_probs(tmp_path, skip_bad=False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 25 * piece.nbytes
    assert np.array_equal(np.load(tmp_path / "long.npy"), np.tile(piece, (50, 1)))
