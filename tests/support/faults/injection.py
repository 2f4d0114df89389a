"""Making this process's backend fail as a GPU's would."""

import time

from hawkes_dist.scan.cpu.cpu_backend import CpuBackend


def inject(fault):
    def stuck(*_, **__):
        time.sleep(1e6)

    def broken(*_, **__):
        raise RuntimeError("CUDA error: an illegal memory access was encountered")

    if fault == "stuck":
        CpuBackend.summarise = stuck
    elif fault == "device error":
        CpuBackend.replay = broken
