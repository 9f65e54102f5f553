import os
import signal
import stat
import subprocess
import sys

import pytest

from ehql import EhqlError
from ehql._base.files import replacing

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX modes and signals")

KILLED_WRITER = """
import os, signal, sys
from ehql._base.files import replacing
with replacing(sys.argv[1]) as temporary:
    temporary.write_text("half of the")
    os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("earlier")
    return path


def write(path, text="later"):
    with replacing(path) as temporary:
        temporary.write_text(text)


def test_replaces_only_at_the_end(earlier):
    with replacing(earlier) as temporary:
        temporary.write_text("later")
        assert (temporary.parent, temporary.suffix) == (earlier.parent, ".csv")
        assert earlier.read_text() == "earlier"
    assert earlier.read_text() == "later"
    assert list(earlier.parent.iterdir()) == [earlier]


def test_interrupt_leaves_no_trace(earlier):
    with pytest.raises(KeyboardInterrupt), replacing(earlier):
        raise KeyboardInterrupt
    assert earlier.read_text() == "earlier"
    assert list(earlier.parent.iterdir()) == [earlier]


def test_killed_write_leaves_earlier_output(earlier):
    run = subprocess.run([sys.executable, "-c", KILLED_WRITER, earlier])
    assert run.returncode == -signal.SIGKILL
    assert earlier.read_text() == "earlier"


def test_full_disk_leaves_earlier_output(earlier):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(EhqlError, match=r"Cannot write .*out\.csv: File too large"):
            write(earlier, "x" * 5000)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert earlier.read_text() == "earlier"
    assert list(earlier.parent.iterdir()) == [earlier]


def test_permissions(earlier):
    earlier.chmod(0o604)
    fresh = earlier.with_name("fresh.csv")
    umask = os.umask(0o027)
    try:
        write(earlier)
        write(fresh)
    finally:
        os.umask(umask)
    assert stat.S_IMODE(earlier.stat().st_mode) == 0o604
    assert stat.S_IMODE(fresh.stat().st_mode) == 0o640


def test_follows_a_symlink(earlier):
    link = earlier.with_name("link.csv")
    link.symlink_to(earlier)
    write(link)
    assert link.is_symlink()
    assert earlier.read_text() == "later"


def test_a_pipe_is_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with replacing(pipe) as yielded:
        assert yielded == pipe
    assert pipe.is_fifo()


def test_impossible_places_are_named(tmp_path):
    with pytest.raises(EhqlError, match=r"nowhere.out\.csv.*Create the folder"):
        write(tmp_path / "nowhere" / "out.csv")
    with pytest.raises(EhqlError, match="it is a folder"):
        write(tmp_path)
