"""Install this clone into the Python that runs this script, with the pinned versions: install.py [EXTRA ...].

uv installs several times as fast as pip, but does not read pip's settings. So they are passed on to it. Where it
still fails, pip does the job.
"""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PINS = "requirements.txt"
PIP = [sys.executable, "-m", "pip"]
UV_VARIABLES = {
    "index-url": "UV_INDEX_URL",
    "extra-index-url": "UV_EXTRA_INDEX_URL",
    "find-links": "UV_FIND_LINKS",
    "trusted-host": "UV_INSECURE_HOST",
    "cert": "SSL_CERT_FILE",
    "client-cert": "SSL_CLIENT_CERT",
    "proxy": "ALL_PROXY",
}
SECTIONS = ("global", "install", ":env:")
"""Of pip's settings. A later one overrides an earlier one."""


def pip_settings() -> dict[str, str]:
    listed = subprocess.run([*PIP, "config", "list"], capture_output=True, text=True).stdout
    pairs = [line.partition("=") for line in listed.splitlines()]
    return {
        key.removeprefix(f"{section}."): ast.literal_eval(value)
        for section in SECTIONS
        for key, _, value in pairs
        if key.startswith(f"{section}.")
    }


def uv_variables(settings: dict[str, str]) -> dict[str, str]:
    variables = {"UV_INDEX_STRATEGY": "unsafe-best-match"}  # as pip does, look in every index
    for key in settings.keys() & UV_VARIABLES.keys():
        separator = "," if key == "find-links" else " "
        is_a_path = key.endswith("cert")
        variables[UV_VARIABLES[key]] = settings[key] if is_a_path else separator.join(settings[key].split())
    return variables


def main(*extras: str) -> None:
    os.chdir(ROOT)
    wanted = ["--quiet", "--constraint", PINS, "--editable", f".[{','.join(extras)}]" if extras else "."]
    settings = pip_settings()
    uv_pin = re.findall(r"(?m)^uv==\S+", Path(PINS).read_text(encoding="utf-8"))
    if "no-index" not in settings and subprocess.run([*PIP, "install", "--quiet", *uv_pin]).returncode == 0:
        uv = [sys.executable, "-m", "uv", "pip", "install", "--python", sys.executable]
        variables = os.environ | uv_variables(settings)
        if extras:  # the tests start many processes, each of which would compile what it imports
            uv.append("--compile-bytecode")
        if subprocess.run([*uv, "--build-constraint", PINS, *wanted], env=variables).returncode == 0:
            return
        print("uv could not install the packages, so pip does.", file=sys.stderr)
    sys.exit(subprocess.run([*PIP, "install", "--no-compile", *wanted]).returncode)


if __name__ == "__main__":
    main(*sys.argv[1:])
