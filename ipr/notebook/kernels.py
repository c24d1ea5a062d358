"""Jupyter kernels that serve one run after another, so that the imports are paid for only once."""

import contextlib
import os
import signal
from collections.abc import Iterator, Mapping
from tempfile import TemporaryDirectory
from typing import Any

from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager

_LONGEST_SOCKET_FOLDER = 80
"""In bytes. The system allows about 100 for the whole path of a socket."""

_IMPORTS = (
    "import gc; gc.disable(); import matplotlib.pyplot, ipr; ipr.notebook.start; gc.freeze(); gc.enable()"
)
"""What a kernel runs as it starts. No garbage collection searches the many objects that the imports make."""


class Kernel(KernelManager):
    """A kernel with one client at a time.

    papermill leaves its client open when the kernel is not its own, and two clients would contend for replies.
    """

    _open_client: Any = None

    def client(self, **options: Any) -> Any:
        self.close_client()
        self._open_client = super().client(**options)
        return self._open_client

    def close_client(self) -> None:
        if self._open_client is not None:
            self._open_client.stop_channels()
            self._open_client = None

    def start_afresh(self) -> None:
        """Replace the kernel's process by a new one."""
        self.close_client()
        self.restart_kernel(now=True)

    def kill(self) -> None:
        """End the kernel's process at once, whatever it is computing."""
        with contextlib.suppress(RuntimeError):  # there is none just now, during a restart
            self.signal_kernel(getattr(signal, "SIGKILL", signal.SIGTERM))  # Windows has no SIGKILL


@contextlib.contextmanager
def started(settings: Mapping[str, str]) -> Iterator[Kernel]:
    """A kernel with these environment variables. It does its imports while the caller goes on."""
    with TemporaryDirectory() as private:
        has_sockets = os.name != "nt" and len(os.fsencode(private)) <= _LONGEST_SOCKET_FOLDER
        kernel = Kernel(
            kernel_name="python3",
            # With no folders to search, "python3" is this interpreter, whatever kernels the user has installed.
            kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),
            client_class="jupyter_client.asynchronous.AsyncKernelClient",
            connection_file=os.path.join(private, "kernel.json"),
            transport="ipc" if has_sockets else "tcp",
        )
        fixed = {
            "IPYTHONDIR": private,  # so that the user's start-up files do not run
            "MPLBACKEND": "inline",
            # The engine's threads fill the cores. Others would only compete, and could change the rounding.
            "OPENBLAS_NUM_THREADS": "1",
        }
        options = ["--HistoryManager.enabled=False", f"--IPKernelApp.exec_lines={_IMPORTS}"]
        kernel.start_kernel(env={**os.environ, **fixed, **settings}, extra_arguments=options)
        try:
            yield kernel
        finally:
            kernel.close_client()
            if kernel.has_kernel:
                kernel.shutdown_kernel(now=True)
