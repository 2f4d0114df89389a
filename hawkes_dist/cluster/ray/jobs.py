"""A client of Ray's Jobs API, with its token authentication."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hawkes_dist.errors import ClusterError, InputError

_POLL_SECONDS = 0.5
_PATIENCE = 60.0  # seconds that the head may be out of reach while a job is followed


class Jobs:
    def __init__(self, address: str) -> None:
        self.address = address if "://" in address else f"http://{address}"
        if not self.address.startswith(("http://", "https://")):
            raise InputError(
                f"--address is the dashboard's, such as http://127.0.0.1:8265; not {address}."
            )
        has_token = {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & set(os.environ) or (
            Path.home() / ".ray/auth_token"
        ).exists()
        if has_token:  # Ray sends the token only in this mode, which it reads when imported
            os.environ.setdefault("RAY_AUTH_MODE", "token")
        # Ray would put these before the address that it is given.
        for name in ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS"):
            os.environ.pop(name, None)
        from ray.job_submission import JobSubmissionClient

        with self._explained():
            self._client = JobSubmissionClient(self.address)

    def submit(self, entrypoint: str, environment: dict[str, str], folder: str | None) -> str:
        """Ray uploads any `folder`, and starts the job in its copy."""
        settings = {"env_vars": environment} | ({"working_dir": folder} if folder else {})
        with self._explained():
            return self._client.submit_job(entrypoint=entrypoint, runtime_env=settings)

    def follow(self, job: str) -> int:
        """Print the job's log until it ends, and return its exit code."""
        shown, heard = 0, time.monotonic()
        while True:
            try:
                info = self._client.get_job_info(job)
                log = self._client.get_job_logs(job)
            except (OSError, RuntimeError) as error:
                if time.monotonic() - heard > _PATIENCE:
                    raise ClusterError(
                        f"Lost touch with {self.address} ({error}). "
                        f"The job {job} may still be running."
                    ) from None
            else:
                sys.stdout.write(log[shown:])
                shown, heard = max(shown, len(log)), time.monotonic()
                if info.status.is_terminal():
                    reason = "" if log else f" {info.message}"
                    print(f"The job {job} ended: {info.status}.{reason}")
                    return 0 if info.status == "SUCCEEDED" else max(info.driver_exit_code or 1, 1)
            time.sleep(_POLL_SECONDS)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from ray.exceptions import AuthenticationError

        try:
            yield
        except (OSError, RuntimeError, ValueError, AuthenticationError) as error:
            if isinstance(error, AuthenticationError) or any(
                sign in str(error)
                for sign in ("code 401", "code 403", "401 Client", "403 Client", "uthenticat")
            ):
                raise InputError(
                    f"The cluster at {self.address} refused the token, or got none. "
                    "Put the cluster's token in "
                    "RAY_AUTH_TOKEN, or in the file that RAY_AUTH_TOKEN_PATH names."
                ) from None
            raise InputError(
                f"No Ray dashboard answers at {self.address} ({error}). "
                "Check --address, and any SSH tunnel."
            ) from None
