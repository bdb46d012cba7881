import threading
import time
from contextlib import closing

from testbed.rig.dispatch import Dispatcher


def test_devices_that_make_the_host_wait_are_set_at_once_and_all_errors_are_kept():
    meeting = threading.Barrier(2)

    def meet_then_fail():
        meeting.wait(20)  # which only steps that run together can do
        raise OSError("late")

    with closing(Dispatcher()) as dispatcher:
        for _ in range(8):
            assert dispatcher.run([lambda: time.sleep(0.02)] * 2) == []
        assert [str(error) for error in dispatcher.run([meet_then_fail] * 2)] == ["late", "late"]
