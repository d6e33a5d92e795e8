"""The examples in the docs, so that tests run what readers copy."""

import re

from tests.support.processes import ROOT

_BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def examples(page, language):
    text = (ROOT / page).read_text()
    return [code for kind, code in _BLOCK.findall(text) if kind == language]
