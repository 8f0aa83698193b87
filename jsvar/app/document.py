"""The config's text, which is the workbench's only state: its earlier versions, and its file."""

from __future__ import annotations

import codecs
import collections
import difflib
import hashlib
import os
import shutil
from pathlib import Path
from typing import Any

from jsvar.runs.spec import config_bytes, decoded, encoding_of, files_named, parse_toml
from jsvar.support import limits
from jsvar.support.errors import InputError
from jsvar.support.files import atomic
from jsvar.support.jsonable import Section

UNDO_STEPS = 1000


class ChangedOnDisk(Exception):
    """Saving would replace what someone else wrote. `digest` is that of their file."""

    def __init__(self, digest: str, difference: str) -> None:
        self.digest, self.difference = digest, difference


class Document:
    """Its lines end in a line feed, and are saved with the file's own ends and encoding."""

    def __init__(self, path: Path, text: str | None = None, hint: str = "") -> None:
        """With a `text`, the file doesn't exist yet, and the `hint` says what was made."""
        self.hint = hint
        self.path, self._target = path, Path(os.path.realpath(path))  # a link stays a link
        self._stored = config_bytes(path) if text is None else None
        self.text = self._stored_text = text or self._text_of(self._stored)
        self.files = files_named(self.config())  # all others that may ever be read
        self._earlier = collections.deque[str](maxlen=UNDO_STEPS)
        self._later: list[str] = []

    def _text_of(self, raw: bytes | None) -> str:
        return decoded(raw or b"", self.path).replace("\r\n", "\n")

    def config(self) -> dict[str, Any]:
        return parse_toml(self.text, self.path)

    def check_files(self, config: Section) -> None:
        for name in files_named(config):
            if name not in self.files:
                raise InputError(
                    f'"{name}" is not read, since the workbench keeps to the files that the config '
                    "named at the start. Save, and start jsvar edit again on the config."
                )

    @property
    def can_undo(self) -> bool:
        return bool(self._earlier)

    @property
    def can_redo(self) -> bool:
        return bool(self._later)

    @property
    def saved(self) -> bool:
        return self._stored is not None and self.text == self._stored_text

    def change(self, text: str) -> None:
        try:
            size = len(text.encode())
        except UnicodeEncodeError:
            raise InputError("The text has half of a character. Type it again.") from None
        if size > limits.CONFIG_BYTES:
            raise InputError(f"A config has at most {limits.CONFIG_BYTES >> 20} MiB.")
        if text != self.text:
            self._earlier.append(self.text)
            self.text, self._later = text, []

    def undo(self) -> None:
        if self._earlier:
            self._later.append(self.text)
            self.text = self._earlier.pop()

    def redo(self) -> None:
        if self._later:
            self._earlier.append(self.text)
            self.text = self._later.pop()

    def _on_disk(self) -> bytes | None:
        return config_bytes(self._target) if os.path.lexists(self._target) else None

    def changed_on_disk(self) -> bool:
        try:
            return self._on_disk() not in (None, self._stored)
        except InputError:
            return False  # saving will say why

    def load(self) -> None:
        """Take the file as it is now. That can be undone."""
        raw = config_bytes(self._target)
        self.change(self._text_of(raw))
        self._stored, self._stored_text = raw, self.text

    def save(self, replacing: str | None = None) -> None:
        """A file that has changed is replaced only if `replacing` is its digest."""
        try:
            self.config()
        except InputError as error:
            raise InputError(f"Nothing was saved. {error}") from None
        found = self._on_disk()
        if found not in (None, self._stored):
            assert found is not None
            if (digest := hashlib.sha256(found).hexdigest()) != replacing:
                theirs = found.decode(encoding_of(found), "replace").replace("\r\n", "\n")
                raise ChangedOnDisk(digest, _difference(self._stored_text, theirs))
        if found is not None and not os.access(self._target, os.W_OK):
            raise InputError(f"{self.path} is read-only. Make it writable, and save again.")
        raw = self._stored if self.saved else self._encoded()
        assert raw is not None
        if raw != found:
            with atomic(self._target) as temporary:
                temporary.touch(0o666 if found is None else 0o600)
                temporary.write_bytes(raw)
                if found is not None:
                    shutil.copymode(self._target, temporary)
        self._stored, self._stored_text = raw, self.text

    def _encoded(self) -> bytes:
        like = self._stored or b""
        windows = "\r\n" in decoded(like, self.path)
        text = self.text.replace("\n", "\r\n" if windows else "\n")
        if like.startswith(codecs.BOM_UTF16_BE):
            return codecs.BOM_UTF16_BE + text.encode("utf-16-be")
        return text.encode(encoding_of(like))

    def unsaved_changes(self) -> str:
        return _difference(self._stored_text, self.text)


def _difference(old: str, new: str) -> str:
    """The lines that went and came."""
    lines = difflib.unified_diff(old.split("\n"), new.split("\n"), n=0, lineterm="")
    return "\n".join(line for line in list(lines)[2:] if not line.startswith("@@"))
