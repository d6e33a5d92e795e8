"""The examples in the docs, so that tests run what readers copy."""

import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

from tests.support.processes import ROOT, program

PAGES = sorted(
    str(path.relative_to(ROOT)) for path in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"))
)
DOCUMENTED_URL = "http://127.0.0.1:8000"

_BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def all_examples(page):
    return [
        (kind, textwrap.dedent(code)) for kind, code in _BLOCK.findall((ROOT / page).read_text())
    ]


def examples(page, language):
    return [code for kind, code in all_examples(page) if kind == language]


class Terminal:
    """A reader's shell beside a running server. A refused request fails the example."""

    def __init__(self, server, **variables):
        self.server, self.folder = server, server.popen["cwd"]
        path = f"{Path(sys.executable).parent}:{server.env['PATH']}"
        self.env = server.env | {"ROOMKEY_KEY": server.api().key, "PATH": path, **variables}

    def run(self, code):
        prelude = f"""set -eo pipefail
            roomkey() {{ {shlex.join(map(str, self.server.program))} "$@"; }}
            curl() {{ {program("curl")} -sS --fail-with-body "$@"; }}
        """
        script = prelude + code.replace(DOCUMENTED_URL, self.server.url)
        done = subprocess.run(
            ["bash", "-c", script], cwd=self.folder, env=self.env, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"
        return done.stdout
