"""LibriSpeech's published archives: fetching them, checking them and reading their files."""

from __future__ import annotations

import hashlib
import http.client
import tarfile
import urllib.error
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from lm_plugin.base.errors import file_error
from lm_plugin.base.progress import progress, status

OPENSLR = "https://www.openslr.org/resources"
_BLOCK_BYTES = 1 << 20
_ATTEMPTS, _TIMEOUT_SECONDS = 5, 60


class Archive(NamedTuple):
    resource: int
    name: str
    md5: str


ARCHIVES = {
    "dev-clean": Archive(12, "dev-clean.tar.gz", "42e2234ba48799c1f50f24a7926300a1"),
    "dev-other": Archive(12, "dev-other.tar.gz", "c8d0bcc9cca99d4f8b62fcc847357931"),
    "test-clean": Archive(12, "test-clean.tar.gz", "32fa31d27d2e1cad72775fee3f4849a9"),
    "test-other": Archive(12, "test-other.tar.gz", "fb5a50374b501bb3bac4815ee91d3135"),
    "books": Archive(11, "librispeech-lm-corpus.tgz", "fb7f9ff25536b60b90bc1d0715c5ec80"),
}


def fetch(archive: Archive, folder: Path, url: str = OPENSLR) -> Path:
    """The checked archive in ``folder``, which is downloaded unless a copy is there."""
    path = folder / archive.name
    if path.exists():
        if _md5(path) != archive.md5:
            raise file_error(path, "is not the published archive; delete it to download it again")
        return path
    partial, address = folder / f"{archive.name}.part", f"{url}/{archive.resource}/{archive.name}"
    status(f"Downloading {address}")
    folder.mkdir(parents=True, exist_ok=True)
    partial.touch()
    for attempts_left in reversed(range(_ATTEMPTS)):
        try:
            _download_rest(address, partial)
            break
        except (OSError, http.client.HTTPException) as error:
            if not attempts_left:
                cure = f"run again to resume, give a mirror with --url, or put a copy in {folder}"
                raise file_error(address, f"the download failed ({error}); {cure}") from None
    if _md5(partial) != archive.md5:
        partial.unlink()
        raise file_error(address, "the download has the wrong checksum; run again, or use a mirror")
    return partial.rename(path)


def files_in(archive: Path) -> Iterator[tuple[str, IO[bytes]]]:
    """Each file's name and content, in one pass. Nothing is written under an archive's names."""
    bar = progress(f"Reading {archive.name}", total=archive.stat().st_size, unit="B")
    with bar, archive.open("rb") as stream, tarfile.open(fileobj=stream, mode="r|gz") as tar:
        for member in tar:
            if member.isfile() and (content := tar.extractfile(member)):
                yield member.name, content
            bar.update(stream.tell() - bar.n)


def _download_rest(address: str, partial: Path) -> None:
    start = partial.stat().st_size
    request = urllib.request.Request(address, headers={"Range": f"bytes={start}-"} if start else {})
    try:
        response = urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS)
    except urllib.error.HTTPError as error:
        if error.code == http.HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            return  # All of it has arrived before.
        raise
    # A server that does not know ranges sends the whole file.
    mode = "ab" if response.status == http.HTTPStatus.PARTIAL_CONTENT else "wb"
    with response, partial.open(mode) as stream:
        with progress(partial.stem, total=response.length, unit="B") as bar:
            while block := response.read(_BLOCK_BYTES):
                bar.update(stream.write(block))
        if response.length:
            raise ConnectionError(f"the connection closed {response.length:,} bytes early")


def _md5(path: Path) -> str:
    digest = hashlib.md5(usedforsecurity=False)
    with path.open("rb") as stream:
        while block := stream.read(_BLOCK_BYTES):
            digest.update(block)
    return digest.hexdigest()
