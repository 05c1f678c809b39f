import os

import pytest

from admm_grid.errors import InputError
from admm_grid.tables.text import MAX_FILE_BYTES, read_text

TEXT = "bus,note\n6,Süd – 5 €\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_and_line_end_gives_the_same_text(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_what_is_not_a_text_file_is_refused(tmp_path):
    (tmp_path / "binary").write_bytes(b"PK\x03\x04\x00abc")
    (tmp_path / "cut").write_bytes(TEXT.encode("utf-16")[:-1])
    with (tmp_path / "large").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    os.mkfifo(tmp_path / "fifo")
    causes = {"binary": "binary data", "cut": "not valid utf-16", "large": "limit of 100 MB", "fifo": "a pipe"}
    causes |= {"absent": "no such file", ".": "a folder", "a\0": "not a valid file name", "a" * 999: "cannot read"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)


def test_stray_nul_bytes_are_blanks(tmp_path):
    (tmp_path / "a").write_bytes(b"units=km\0\r\n\0bus,kw\n6\0,1.5\0\0\n\0\0\0")
    assert read_text(tmp_path / "a") == "units=km \n bus,kw\n6 ,1.5  \n"


@pytest.mark.parametrize("cell", ["1\x00500", "1.\x005", "1\x00\x00.5", "-\x005", "1e\x00-3", "bus\x001"])
def test_a_nul_neither_joins_nor_splits_a_number(tmp_path, cell):
    (tmp_path / "a").write_text(f"bus kw\n6 {cell}\n")
    with pytest.raises(InputError, match="line 2: a NUL byte is inside a number"):
        read_text(tmp_path / "a")


@pytest.mark.parametrize("text", ["bus\n" + "6 \0 " * 50, "bus\n" + "\0" * 16 + "\n6" * 50_000], ids=["many", "zeroed"])
def test_many_nuls_are_binary_data(tmp_path, text):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match="line 2: found binary data"):
        read_text(tmp_path / "a")
