"""Getting one file over HTTP, going on from the bytes that have already arrived."""

import os
import re
import time
from pathlib import Path
from typing import Any

from sleepapnea._parallel import progress

_FIRST_PAUSE = 0.5  # Seconds before the first retry. It doubles with each failure in a row.
_LONGEST_PAUSE = 600  # Seconds that a server may ask us to wait.
_CONTENT_RANGE = re.compile(r"bytes (\d+)-\d+/(\d+)")


class DownloadError(OSError):
    """A file could not be downloaded intact. The message says what to get, and where to put it.

    Examples
    --------
    >>> import sleepapnea as sa
    >>> issubclass(sa.datasets.DownloadError, OSError)
    True
    """


class AbsentError(DownloadError):
    """The server says that it has no such file."""


class Transfer:
    """Requests that each add to a scratch file, until more than `retries` in a row add nothing."""

    def __init__(
        self, url: str, scratch: Path, timeout: float, retries: int, show: bool | None
    ) -> None:
        self.url, self.scratch, self.timeout, self.retries = url, scratch, timeout, retries
        self.show = show
        #: Whether the scratch file has the length that the server announced.
        self.has_full_length = False
        self._version = ""  # What the server calls the file's present contents.
        self._attempts = self._failures = self._rejections = 0
        self._furthest = self._size()

    def complete(self) -> None:
        """Return once the server has sent the file's end, or raise `DownloadError`."""
        import requests
        import urllib3

        while True:
            self._attempts += 1
            try:
                return self._request()
            except requests.HTTPError as error:
                self._refused(error.response)
            except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
                self._fail(f"the connection failed or stalled ({type(error).__name__})")

    def reject(self, cause: str, *, keep: bool = False) -> None:
        """Count the completed file as a failure. Unless it may only be short, start it again."""
        if not keep:
            self.scratch.write_bytes(b"")
            self._furthest, self._failures = 0, self._rejections
            self._rejections += 1
        self._fail(cause)

    def _request(self) -> None:
        import requests

        have = self._size()
        headers = {"Accept-Encoding": "identity"}  # Ranges count the bytes as sent.
        if have:
            headers["Range"] = f"bytes={have}-"
        if have and self._version:
            headers["If-Range"] = self._version
        with requests.get(self.url, headers=headers, timeout=self.timeout, stream=True) as answer:
            if have and answer.status_code == 416:  # There is nothing after what we have.
                self.has_full_length = True
                return
            answer.raise_for_status()
            start, total = self._extent(answer, have)
            tag = answer.headers.get("ETag", "W/")
            self._version = answer.headers.get("Last-Modified", "") if tag[:2] == "W/" else tag
            name = self.url.rpartition("/")[2]
            style: dict[str, Any] = {"unit": "B", "unit_scale": True, "desc": name}
            with (
                progress(show=self.show, initial=start, total=total, **style) as bar,
                self.scratch.open("ab") as file,
            ):
                file.truncate(start)
                while chunk := answer.raw.read1(2**16, decode_content=True):
                    bar.update(file.write(chunk))
                file.flush()
                os.fsync(file.fileno())
        self.has_full_length = self._size() == total
        if total is not None and not self.has_full_length:
            raise requests.ConnectionError

    def _extent(self, answer: Any, have: int) -> tuple[int, int | None]:
        """Return where in the file an answer starts, and the file's length if it is given."""
        import requests

        if answer.status_code != 206:
            length = answer.headers.get("Content-Length", "")
            known = length.isdigit() and "Content-Encoding" not in answer.headers
            return 0, int(length) if known else None
        part = _CONTENT_RANGE.fullmatch(answer.headers.get("Content-Range", ""))
        if part is None or int(part[1]) > have:
            self.scratch.write_bytes(b"")
            raise requests.exceptions.InvalidHeader
        return int(part[1]), int(part[2])

    def _refused(self, answer: Any) -> None:
        import urllib3

        cause = f"the server answered {answer.status_code}"
        if answer.status_code in (403, 404, 410):
            raise AbsentError(f"Cannot download {self.url}: {cause}.")
        try:
            wait = urllib3.Retry().parse_retry_after(answer.headers.get("Retry-After", "0"))
        except urllib3.exceptions.InvalidHeader:
            wait = 0
        if wait > _LONGEST_PAUSE:
            raise DownloadError(
                f"Cannot download {self.url}: {cause}, and asks to wait {wait / 60:.0f} minutes."
            )
        self._fail(cause, wait)

    def _fail(self, cause: str, wait: float = 0) -> None:
        if self._size() > self._furthest:
            self._furthest, self._failures = self._size(), 0
        else:
            self._failures += 1
        if self._failures > self.retries:
            raise DownloadError(
                f"Cannot download {self.url} in {self._attempts} attempts: {cause}."
            )
        time.sleep(max(wait, _FIRST_PAUSE * 2 ** max(self._failures - 1, 0)))

    def _size(self) -> int:
        return self.scratch.stat().st_size if self.scratch.exists() else 0
