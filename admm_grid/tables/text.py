"""The one place where users' files are opened and decoded."""

import codecs
import re
import stat
from pathlib import Path

from admm_grid.errors import InputError

MAX_FILE_BYTES = 100_000_000

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Without a mark, the zero bytes of the first two characters give the encoding away.
_UNMARKED: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1b-\x1f]")
# Some programs leave a NUL after a string. More than this is binary data, and a run is text that a crash zeroed.
_FEW_NULS, _CHARACTERS_PER_NUL = 8, 1000
_NUL_RUN = re.compile(f"\x00{{{_FEW_NULS + 1}}}")
_NUL_IN_WORD = re.compile(r"(?<=[\w.+\u2212-])\x00+(?=[\w.+\u2212-])")
_INVISIBLE = re.compile(r"[\u200b\u2060\ufeff]")
_ODD_SPACE = r"[\xa0\u2000-\u200a\u202f\u205f\u3000]"
_NOT_GROUPING = re.compile(rf"{_ODD_SPACE}(?:(?<![0-9].)|(?![0-9]{{3}}(?![0-9])))")


def read_bytes(path: Path) -> bytes:
    """The contents of a regular file of at most MAX_FILE_BYTES."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: this is a folder; give a file")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is a pipe or a device; give a regular file")
        if status.st_size > MAX_FILE_BYTES:
            raise InputError(f"{path}: the file is larger than the limit of {MAX_FILE_BYTES // 10**6} MB")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{str(path)!r} is not a valid file name") from None


def read_text(path: Path) -> str:
    """A file's text, whatever editor saved it: no byte-order mark, and every line ends in a line feed."""
    try:
        text = _decode(read_bytes(path))
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not valid {error.encoding}; save the file as UTF-8") from None
    # DOS tools end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if control := _CONTROL.search(text):
        raise _binary(path, text, control.start())
    return _without_nuls(path, text) if "\x00" in text else text


def plain_spaces(text: str) -> str:
    """Text pasted from a page or a paper, as it looks. A non-breaking space stays only where it groups thousands."""
    return text if text.isascii() else _NOT_GROUPING.sub(" ", _INVISIBLE.sub("", text))


def quoted(text: str) -> str:
    """A user's text as a message shows it: in quotes, and cut short."""
    return repr(text if len(text) <= 60 else text[:59] + "…")


def _without_nuls(path: Path, text: str) -> str:
    """A few stray NULs become blanks, unless a blank would part a number or a name."""
    if text.count("\x00") > _FEW_NULS + len(text) // _CHARACTERS_PER_NUL:
        raise _binary(path, text, text.index("\x00"))
    if run := _NUL_RUN.search(text):
        raise _binary(path, text, run.start())
    if inside := _NUL_IN_WORD.search(text):
        raise InputError(f"{_place(path, text, inside.start())}: a NUL byte is inside a number or a name; remove it")
    return text.replace("\x00", " ")


def _binary(path: Path, text: str, at: int) -> InputError:
    return InputError(f"{_place(path, text, at)}: found binary data ({text[at]!r}); save the file as plain text")


def _place(path: Path, text: str, at: int) -> str:
    line = text.count("\n", 0, at) + 1
    return f"{path}, line {line}"


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    if wide := _UNMARKED.get(tuple(byte == 0 for byte in data[:4])):
        return data.decode(wide)
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Windows code pages agree on digits, signs and keys, so taking the wrong one cannot change a number.
        return data.decode("cp1252", errors="replace")
