import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pytest

from sellby import SellbyError
from sellby.studies.checkpoint import Checkpoint

RUN = {"the input": "abc"}


@pytest.fixture
def output(tmp_path):
    """An output whose run stopped after three rows, as format 1 saved it. Never regenerate it."""
    shutil.copytree(Path(__file__).parent / "checkpoint_format_1", tmp_path / "out.csv.partial")
    return tmp_path / "out.csv"


def test_format_1_still_opens(output):
    checkpoint = Checkpoint(output, RUN, resume=True)
    assert pa.concat_tables(checkpoint.results()).to_pydict() == {
        "status": ["solved", "invalid", "solved"],
        "price": [854.79, None, 0.1 + 0.2],
    }
    checkpoint.close(finished=True)
    assert not list(output.parent.iterdir())


def test_a_damaged_file_is_solved_again(output):
    [last] = output.parent.glob("*/000000000002-*")
    last.write_bytes(last.read_bytes()[:-20])
    checkpoint = Checkpoint(output, RUN, resume=True)
    assert checkpoint.rows == 2
    checkpoint.close()


@pytest.mark.parametrize(
    ("manifest", "resume", "cause"),
    [
        (json.dumps({"format": 1, "run": RUN}), False, "add --resume to go on, or --restart"),
        (json.dumps({"format": 1, "run": {"the input": "x"}}), True, "the input changed"),
        (json.dumps({"format": 2}), True, "another release"),
        ("{", True, "damaged"),
    ],
)
def test_a_refusal_leaves_earlier_work_alone(output, manifest, resume, cause):
    Path(f"{output}.partial/run.json").write_text(manifest)
    with pytest.raises(SellbyError, match=cause):
        Checkpoint(output, RUN, resume=resume)
    assert len(list(output.parent.glob("*/*.arrow"))) == 2


def test_restart_discards_only_its_own_files(output):
    Path(f"{output}.partial/notes.txt").touch()
    checkpoint = Checkpoint(output, RUN, resume=False, restart=True)
    assert checkpoint.rows == 0
    checkpoint.close()
    assert [file.name for file in checkpoint.folder.iterdir()] == ["notes.txt"]


def test_one_run_at_a_time(output):
    first = Checkpoint(output, RUN, resume=True)
    with pytest.raises(SellbyError, match="another run is writing"):
        Checkpoint(output, RUN, resume=False, restart=True)
    assert sum(map(len, first.results())) == 3
    first.close()


HOLDS_AND_FORKS = """
import os, sys, time
from pathlib import Path
from sellby.studies.lock import Lock

lock = Lock(Path(sys.argv[1]))
if os.fork() == 0:
    print("forked", flush=True)
time.sleep(60)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_the_lock_ends_with_a_killed_run_though_its_child_lives(output):
    line = [sys.executable, "-c", HOLDS_AND_FORKS, f"{output}.partial/lock"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, start_new_session=True) as run:
        try:
            assert run.stdout.readline() == b"forked\n"
            with pytest.raises(SellbyError, match="another run is writing"):
                Checkpoint(output, RUN, resume=True)
            run.kill()
            run.wait()
            checkpoint = Checkpoint(output, RUN, resume=True)
            checkpoint.close()
            assert checkpoint.rows > 0
        finally:
            os.killpg(run.pid, signal.SIGKILL)
