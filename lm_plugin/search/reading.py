"""Reading an utterance's frames for a search: checked, and a piece at a time if they are many."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from lm_plugin.acoustic.frames import Frames, frame_count
from lm_plugin.acoustic.matrices import as_matrix
from lm_plugin.base.arrays import Array
from lm_plugin.base.errors import LmPluginError, file_error

#: What is wrong with some frames, if anything, and the cure.
Check = Callable[[Array], "str | None"]

#: Utterances begin and end between blocks of this many frames.
BLOCK_FRAMES = 16


def read_pieces(
    frames: Mapping[str, Array], utterance: str, check: Check = lambda _: None
) -> Iterator[Array]:
    """An utterance in one or more consecutive pieces, each float32 ``[frames, width]``."""
    for piece in frames.pieces(utterance) if isinstance(frames, Frames) else [frames[utterance]]:
        with naming(frames, utterance):
            matrix = piece if isinstance(frames, Frames) else as_matrix(piece)
            if problem := check(matrix):
                raise LmPluginError(problem)
        yield matrix


@contextlib.contextmanager
def naming(frames: Mapping[str, Array], utterance: str) -> Iterator[None]:
    """Put the utterance's file, or else its id, before the message of an error."""
    try:
        yield
    except LmPluginError as error:
        name = frames.files[utterance] if isinstance(frames, Frames) else f"utterance {utterance}"
        raise file_error(name, str(error)) from None


def longer_than(frames: Mapping[str, Array], count: int, width: int) -> set[str]:
    """The utterances that are known, without loading them, to have more frames than that."""
    names = list(frames)
    if isinstance(frames, Frames):
        # A file's size is quicker to get than its header, and a value takes at least two bytes.
        names = [name for name in names if _file_size(frames, name) > 2 * width * count]
    return {name for name in names if frame_count(frames, name) > count}


def stack_block(unread: Sequence[Array | None]) -> tuple[Array, Array]:
    """Each beam's next frames as ``[frames, beams, width]``, and how many each beam has there."""
    width = max(rest.shape[1] for rest in unread if rest is not None)
    block = np.empty((BLOCK_FRAMES, len(unread), width), dtype=np.float32)
    lengths = np.zeros(len(unread), dtype=np.int64)
    for beam, rest in enumerate(unread):
        if rest is not None:
            frames = rest[:BLOCK_FRAMES]
            block[: len(frames), beam], lengths[beam] = frames, len(frames)
    return block, lengths


def _file_size(frames: Frames, utterance: str) -> int:
    try:
        return frames.files[utterance].stat().st_size
    except OSError:  # Reading the file will say what is wrong.
        return 0
