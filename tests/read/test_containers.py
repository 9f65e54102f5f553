import bz2
import gzip
import io
import lzma
import struct
import subprocess
import sys
import tarfile
import zipfile

import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

from ehql import EhqlError
from ehql._base import sizes

TABLE = pd.DataFrame({"x": [1.5, 2.5, 4.0], "g": ["a", "b", "a"]})
CSV = TABLE.to_csv(index=False).encode()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        for name, data in files.items():
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return stream.getvalue()


def tarred(name, data):
    stream, entry = io.BytesIO(), tarfile.TarInfo(name)
    entry.size = len(data)
    with tarfile.open(fileobj=stream, mode="w") as archive:
        archive.addfile(entry, io.BytesIO(data))
    return stream.getvalue()


def named_gzip(name, data):
    stream = io.BytesIO()
    with gzip.GzipFile(name, "wb", fileobj=stream, mtime=0) as packed:
        packed.write(data)
    return stream.getvalue()


def with_field(archive, offset, form, value):
    """Overwrite a field of a zip's first entry in its list of files."""
    changed = bytearray(archive)
    struct.pack_into(form, changed, archive.index(b"PK\x01\x02") + offset, value)
    return bytes(changed)


WRITERS = {
    "csv": lambda path: TABLE.to_csv(path, index=False),
    "xlsx": lambda path: TABLE.to_excel(path, index=False),
    "parquet": TABLE.to_parquet,
    # This version has no signature, so only the inner name shows what it is.
    "dta": lambda path: TABLE.to_stata(path, write_index=False, version=114),
    "sav": lambda path: pyreadstat.write_sav(TABLE, path),
    "xpt": lambda path: pyreadstat.write_xport(TABLE, path),
}
PACKINGS = {
    "{}.gz": lambda name, data: gzip.compress(data),
    "{}.bz2": lambda name, data: bz2.compress(data),
    "{}.xz": lambda name, data: lzma.compress(data),
    "{}.zst": lambda name, data: pa.compress(data, "zstd", asbytes=True),
    "download": named_gzip,
    "study.zip": lambda name, data: zipped({name: data}),
    "misnamed.xlsx": lambda name, data: zipped({name: data}, zipfile.ZIP_LZMA),
    "bzip2.zip": lambda name, data: zipped({name: data}, zipfile.ZIP_BZIP2),
    "twice.zip": lambda name, data: zipped({f"{name}.gz": gzip.compress(data)}),
    "study.tgz": lambda name, data: gzip.compress(tarred(f"./{name}", data)),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_reads_in_every_packing(read, tmp_path, suffix):
    path = tmp_path / f"inner.{suffix}"
    WRITERS[suffix](path)
    for name, pack in PACKINGS.items():
        frame = read(pack(path.name, path.read_bytes()), name.format(path.name))
        assert_frame_equal(frame, TABLE, obj=name)


def test_litter_and_papers_are_passed_over(read):
    others = ["s/", "__MACOSX/s/._t.csv", "s/.DS_Store", "s/README.txt", "s/codebook.pdf"]
    assert_frame_equal(read(zipped({**dict.fromkeys(others, ""), "s/t.csv": CSV})), TABLE)


def test_several_files_need_a_choice(read):
    archive = zipped({"s/first.csv": "y\n1\n", "s/second.csv": CSV})
    with pytest.raises(EhqlError, match=r"'s/first.csv', 's/second.csv'.*member='s/first.csv'"):
        read(archive)
    assert list(read(archive, member="s/first.csv")) == ["y"]
    assert_frame_equal(read(archive, member="second.csv"), TABLE)
    with pytest.raises(EhqlError, match=r"Did you mean 's/second\.csv'"):
        read(archive, member="secnd.csv")
    with pytest.raises(EhqlError, match="member= applies only to an archive"):
        read(CSV, member="second.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_field(zipped({"t.csv": CSV}), 8, "<H", 1), "'t.csv' in it has a password"),
        (with_field(zipped({"t.csv": CSV}), 10, "<H", 9), "does not open.*Unpack it first"),
        (with_field(zipped({"t.csv": CSV}), 16, "<I", 0), "damaged"),
        (with_field(zipped({"t.csv": CSV}), 24, "<I", 4 * 10**9), "at least 4.00 GB"),
        (zipped({"t.csv": CSV})[:-30], "cut short"),
        (pa.compress(CSV, "zstd", asbytes=True)[:-3], "cut short"),
        (zipped({}), "no file in it"),
        (b"7z\xbc\xaf\x27\x1c", "7z or RAR"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_archive_that_cannot_be_read_says_why(read, content, message):
    with pytest.raises(EhqlError, match=message):
        read(content)


def test_endless_layers(read):
    data = CSV
    for _ in range(6):
        data = gzip.compress(data)
    with pytest.raises(EhqlError, match="packed more than 4 times"):
        read(data)


def test_limits_fall_with_the_free_memory(read, monkeypatch):
    monkeypatch.setattr(sizes, "available_memory", lambda: 2 * 10**6)
    assert len(read("a,b\n" + "1,2\n" * 1000)) == 1000
    with pytest.raises(EhqlError, match=r"50,001 rows and 2 columns.*memory that is free"):
        read("a,b\n" + "1,2\n" * 50_000)
    with pytest.raises(EhqlError, match=r"at least 0\.5 MB when unpacked"):
        read(gzip.compress(b"1" * 10**6))
    with pytest.raises(EhqlError, match=r"It holds 1\.5 MB, and the limit is 1\.0 MB"):
        read(b"1" * 1_500_000)


CAPPED = """
import resource, sys, psutil, ehql
ehql.read_table(sys.argv[1])
room = psutil.Process().memory_info().vms + 400 * 10**6
resource.setrlimit(resource.RLIMIT_AS, (room, room))
resource.setrlimit(resource.RLIMIT_CPU, (40, 40))
for path in sys.argv[2:]:
    try:
        print(len(ehql.read_table(path)), "rows")
    except ehql.EhqlError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory holds only on Linux")
def test_files_that_expand_are_refused_under_a_cap(tmp_path):
    blank = bz2.compress(CSV) + bz2.compress(b"\n" * 10**7) * 400
    lying = with_field(zipped({"t.csv": blank}, zipfile.ZIP_STORED), 10, "<H", zipfile.ZIP_BZIP2)
    rows = gzip.compress(b"1,2\n" * 10**5)
    files = {
        "warm.csv": CSV,
        "blank.csv.bz2": blank,
        "lying.zip": lying,
        "long.csv.gz": gzip.compress(b"a,b\n") + rows * 100,
        "fits.csv.gz": gzip.compress(b"a,b\n") + rows * 3,
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    command = [sys.executable, "-c", CAPPED, *(tmp_path / name for name in files)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True)
    blanks, lies, long, fits = done.stdout.splitlines()
    assert "MB when unpacked, and the limit is" in blanks
    assert "MB when unpacked, and the limit is" in lies
    assert "10,000,001 rows and 2 columns" in long
    assert fits == "300000 rows"
