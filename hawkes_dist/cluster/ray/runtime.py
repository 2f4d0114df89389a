"""Starting a private Ray, or joining one."""

from __future__ import annotations

import logging
import os
import signal
import socket
import threading
from typing import Any
from urllib.parse import urlsplit

from hawkes_dist.errors import ClusterError, InputError

_PRIVATE = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # On any system, makes Ray take loopback as its address.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}
_SLOTS = 256  # logical CPUs of a private Ray: it never limits the workers, who share the real cores


class Runtime:
    """A hold on this process's connection to Ray. The last hold ends it, if we began it."""

    _holds, _ours, private = 0, False, False

    def __init__(self, address: str | None, in_job: bool, slots: int = _SLOTS) -> None:
        if address is not None and "://" in address:
            raise InputError(
                "cluster.address is a head node's HOST:PORT (port 6379 by default), "
                f"not {address}. "
                "To send a job to a dashboard's address, use `hawkes-dist submit`."
            )
        private = address is None and not in_job
        before = {name: os.environ.get(name) for name in _PRIVATE}
        os.environ.update(_PRIVATE if private else {})
        if not Runtime._holds:
            logging.getLogger(__name__).info("Starting the workers, on Ray.")
        try:
            import ray

            if not ray.is_initialized():
                _connect(ray, "local" if private else address or "auto", slots)
                Runtime._ours, Runtime.private = True, private
        finally:
            for name, value in before.items():
                if value is None:
                    os.environ.pop(name, None)
                else:
                    os.environ[name] = value
        Runtime._holds += 1
        self._held = True

    def nodes(self) -> list[dict[str, float]]:
        """The resources of each that is alive."""
        import ray

        return [node["Resources"] for node in ray.nodes() if node["Alive"]]

    def free(self) -> dict[str, float]:
        """Over all the nodes."""
        import ray

        return ray.available_resources()

    def release(self) -> None:
        import ray

        if self._held:
            Runtime._holds -= 1
        self._held = False
        if not Runtime._holds and Runtime._ours:
            Runtime._ours = Runtime.private = False
            ray.shutdown()


def _connect(ray: Any, address: str, slots: int) -> None:
    settings: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
    if address == "local":
        os.environ.setdefault("RAY_enable_worker_prestart", "0")
        settings |= {"num_cpus": slots, "include_dashboard": False}
    elif address != "auto":
        _knock(address)
    on_main = threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGTERM)
    try:
        ray.init(address, **settings)
    except (ConnectionError, ValueError, ray.exceptions.AuthenticationError) as error:
        raise InputError(
            f"Cannot join Ray at {address}: {error} Check cluster.address, that this machine "
            "is one of the "
            "cluster's nodes, and RAY_AUTH_MODE and RAY_AUTH_TOKEN."
        ) from None
    except Exception as error:  # Ray has no class for a start that times out
        if "timed out" not in str(error).lower():
            raise
        raise ClusterError(
            f"Ray did not start: {error} Try again when the machine is less busy."
        ) from None
    finally:
        if on_main and callable(handler):  # Ray puts its own in place
            signal.signal(signal.SIGTERM, handler)


def _knock(address: str) -> None:
    """Ray retries a closed port for minutes."""
    try:
        parts = urlsplit(f"//{address}")
        socket.create_connection((parts.hostname, parts.port or 6379), timeout=5).close()
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Ray cluster answers at {address} ({error}). Check cluster.address."
        ) from None
