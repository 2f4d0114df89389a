"""With this folder on PYTHONPATH, a Ray worker can be told to fail as a GPU would.

A file in $HAWKES_DIST_FAULTS that is named for its process id holds "stuck" or "device error".
"""

import os
import sys
import threading
import time
from pathlib import Path


def watch(order):
    while not (order.exists() and (fault := order.read_text())):
        time.sleep(0.02)
    from tests.support.faults.injection import inject

    inject(fault)


if "HAWKES_DIST_FAULTS" in os.environ and any("default_worker" in word for word in sys.orig_argv):
    order = Path(os.environ["HAWKES_DIST_FAULTS"], str(os.getpid()))
    threading.Thread(target=watch, args=(order,), daemon=True).start()
