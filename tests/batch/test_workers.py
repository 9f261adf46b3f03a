import contextlib
import os
import signal
import threading

import psutil
import pytest

from sellby import SellbyError
from sellby.parallel import workers
from sellby.parallel.workers import map_chunks

pytestmark = pytest.mark.slow


def run(function, chunks, processes=2):
    return map_chunks(
        function,
        chunks,
        processes=processes,
        lost=lambda chunk: ["lost"],
        split=lambda chunk: [[item] for item in chunk] if len(chunk) > 1 else [],
    )


def test_answers_come_in_order_with_few_chunks_in_flight():
    chunks = iter(range(40))
    answers = run(lambda n: (n * n, os.environ["OPENBLAS_NUM_THREADS"]), chunks)
    assert next(answers) == (0, "1")
    assert chunks.__length_hint__() == 34
    assert [square for square, _ in answers] == [n * n for n in range(1, 40)]


def test_a_death_is_retried_and_only_a_row_that_keeps_killing_is_lost(tmp_path):
    def work(chunk):
        unlucky = 1 in chunk and not (tmp_path / "died").exists()
        if unlucky or 4 in chunk:
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return chunk

    answers = run(work, [[0, 1], [2], [3, 4, 5], [6]])
    assert [item for answer in answers for item in answer] == [0, 1, 2, 3, "lost", 5, 6]


def test_workers_that_always_die_stop_the_run(monkeypatch):
    monkeypatch.setattr(workers, "MAX_LOST_IN_A_ROW", 1)
    with pytest.raises(SellbyError, match="die on every row"):
        list(run(lambda chunk: os._exit(1), [[n] for n in range(100)], processes=1))


def test_a_function_that_cannot_be_sent_is_a_wrong_call():
    lock = threading.Lock()
    with pytest.raises(SellbyError, match="cannot send this to workers"):
        list(run(lambda chunk: lock, [[0]]))


def test_an_interrupt_that_a_solver_swallows_still_stops_the_run():
    def swallow(chunk):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return "spoilt"

    with pytest.raises(KeyboardInterrupt):
        next(run(swallow, [[0]], processes=0))


def test_workers_end_when_their_parent_is_killed(spawn, wait_until, tmp_path):
    script = """
import os, time
from sellby.parallel.workers import map_chunks
def work(chunk):
    open(f"{os.getpid()}.pid", "w").close()
    time.sleep(600)
list(map_chunks(work, range(2), processes=2, lost=None))
"""
    parent = spawn("-c", script)
    wait_until(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
    children = [psutil.Process(int(file.stem)) for file in tmp_path.glob("*.pid")]
    parent.kill()

    def is_alive(child):
        with contextlib.suppress(psutil.NoSuchProcess):
            return child.status() != psutil.STATUS_ZOMBIE

    wait_until(lambda: not any(map(is_alive, children)))
