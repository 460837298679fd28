"""Subtitles from word times, as SRT or WebVTT."""

from __future__ import annotations

import html
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

from lm_plugin.base.errors import file_error
from lm_plugin.base.files import PathLike, write_text
from lm_plugin.rescore.nbest import NbestList
from lm_plugin.search.ctm import Origin, TimedWord, words_by_recording

#: In a file's name, this stands for the id of each recording.
ID_FIELD = "{id}"

# The usual limits of broadcasters: a cue has two lines of 42 characters, and stays up for 7 s.
_LINE_LENGTH, _MOST_SECONDS = 42, 7.0
# A pause of this many seconds always ends a cue.
_PAUSE = 0.8
_SENTENCE_ENDS = tuple(".?!。？！")


def write_subtitles(path: PathLike, lists: Iterable[NbestList], origin: Origin = None) -> None:
    """Write the best hypotheses as subtitles.

    Args:
        path: A name that ends in .srt or .vtt. Each recording needs its own file, so for several
            put ``{id}`` in the name.
        lists: Results of ``Decoder.decode`` or of a stream.
        origin: As for :func:`write_ctm`.

    >>> frames = {"talk-1": np.log(np.eye(34)[[3, 4, 5, 0]] + 1e-5)}
    >>> decoder = lm_plugin.Decoder("tokens.txt", seconds_per_frame=0.04)
    >>> lm_plugin.write_subtitles("{id}.srt", decoder.decode(frames))
    >>> open("talk-1.srt").read().splitlines()[:3]
    ['1', '00:00:00,000 --> 00:00:00,120', 'THE FERRY']
    """
    recordings = words_by_recording(lists, origin)
    if isinstance(origin, str):
        recordings.setdefault(origin, [])  # A silent stream still gets its file.
    for name, file in subtitle_files(path, recordings).items():
        cues = [cue for words in recordings[name] for cue in _cues(words)]
        cues.sort(key=lambda cue: cue[0][1])
        write_text(file, _as_vtt(cues) if file.suffix.lower() == ".vtt" else _as_srt(cues))


def subtitle_files(path: PathLike, recordings: Collection[str]) -> dict[str, Path]:
    """Each recording's file, or an error if the name does not suit so many."""
    given = Path(path)
    if given.suffix.lower() not in (".srt", ".vtt"):
        raise file_error(path, "the name must end in .srt or .vtt, which chooses the format")
    # An id comes from a listing, and must not lead out of the folder.
    plain = {name: name.replace("/", "_").replace("\\", "_") for name in recordings}
    plain = {name: own if own.strip(".") else "_" + own for name, own in plain.items()}
    files = {name: Path(str(path).replace(ID_FIELD, own)) for name, own in plain.items()}
    if len(set(files.values())) < len(files):
        example = given.with_name(f"{given.stem}.{ID_FIELD}{given.suffix}")
        cure = f"put {ID_FIELD} in the name to get a file for each, like '{example}'"
        raise file_error(path, f"one file cannot subtitle {len(files):,} recordings; {cure}")
    return files


def _cues(words: Sequence[TimedWord]) -> Iterator[Sequence[TimedWord]]:
    """Break at pauses and at the ends of sentences, and then wherever a cue is still too long."""
    first = 0
    for end in range(1, len(words) + 1):
        is_break = end == len(words) or _gap_before(words, end) >= _PAUSE
        if is_break or words[end - 1][0].endswith(_SENTENCE_ENDS):
            yield from _fitted(words[first:end])
            first = end


def _fitted(words: Sequence[TimedWord]) -> Iterator[Sequence[TimedWord]]:
    """Halve a run of words until each piece fits, at the longest pause near the middle."""
    fits = max(map(len, _lines(words))) <= _LINE_LENGTH
    if len(words) == 1 or (fits and words[-1][2] - words[0][1] <= _MOST_SECONDS):
        yield words
        return
    margin = max(len(words) // 4, 1)
    middle = max(
        range(margin, len(words) - margin + 1),
        key=lambda place: (round(_gap_before(words, place), 3), -abs(2 * place - len(words))),
    )
    yield from _fitted(words[:middle])
    yield from _fitted(words[middle:])


def _gap_before(words: Sequence[TimedWord], place: int) -> float:
    return words[place][1] - words[place - 1][2]


def _lines(words: Sequence[TimedWord]) -> list[str]:
    """One line if that fits, or else two of about the same length."""
    text = " ".join(word[0] for word in words)
    if len(text) <= _LINE_LENGTH or len(words) == 1:
        return [text]
    spaces = (place for place, character in enumerate(text) if character == " ")
    middle = min(spaces, key=lambda place: abs(2 * place + 1 - len(text)))
    return [text[:middle], text[middle + 1 :]]


def _as_srt(cues: Iterable[Sequence[TimedWord]]) -> str:
    blocks = ([str(number), _span(cue, ","), *_lines(cue)] for number, cue in enumerate(cues, 1))
    return "".join("\n".join(block) + "\n\n" for block in blocks)


def _as_vtt(cues: Iterable[Sequence[TimedWord]]) -> str:
    # A cue's text is markup, in which a word like <unk> would vanish.
    blocks = (
        [_span(cue, "."), *(html.escape(n, quote=False) for n in _lines(cue))] for cue in cues
    )
    return "WEBVTT\n\n" + "".join("\n".join(block) + "\n\n" for block in blocks)


def _span(cue: Sequence[TimedWord], decimal_mark: str) -> str:
    def stamp(time: float) -> str:
        seconds, milliseconds = divmod(round(1000 * time), 1000)
        clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        return f"{clock}{decimal_mark}{milliseconds:03}"

    return f"{stamp(cue[0][1])} --> {stamp(cue[-1][2])}"
