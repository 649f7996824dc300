"""Running `energy-pipeline` as its users do, and measuring the whole process."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

import psutil


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    gigabytes: float  # at its peak, with its child processes

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s ({self.cpu_seconds:.0f} s of CPU), {self.gigabytes:.2f} GB"


def energy_pipeline(*arguments: object) -> Cost:
    return python("-m", "energy_pipeline", *arguments)


def python(*arguments: object) -> Cost:
    command = [sys.executable, *map(str, arguments)]
    started, ended = time.perf_counter(), threading.Event()
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process,
        ThreadPoolExecutor() as watcher,
    ):
        peak = watcher.submit(_peak_bytes, psutil.Process(process.pid), ended)
        try:
            output = process.stdout.read() if process.stdout else ""
            _, status, usage = os.wait4(process.pid, 0)
        finally:
            ended.set()
    if status:
        sys.exit(output)
    gigabytes = max(usage.ru_maxrss * 1024, peak.result()) / 1e9
    return Cost(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, gigabytes)


def _peak_bytes(process: psutil.Process, ended: threading.Event) -> int:
    """The kernel records only the largest single process, so their sum is sampled."""
    peak = 0
    while not ended.wait(0.5):
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)]))
    return peak
