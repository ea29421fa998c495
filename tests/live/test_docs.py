"""The Python examples of the providers' and consumers' pages, run against each other."""

import re
import subprocess
import sys

from tests.support.outside import ROOT

RUN = """
import ast, asyncio, sys
names = {}
for block in sys.argv[1:]:
    if pending := eval(compile(block, "docs", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT), names):
        asyncio.run(pending)
    assert names["outcome"].status == "completed", names.pop("outcome")
"""
OTHER_SKILLS = """
terms = {"value": 1, "deadline": 30, "max_price": 0.1}
print(hedgebid.outsource("summarise", "Short. Long.", **terms).result)
print(hedgebid.outsource("squares", 4, **terms).result)
"""


def blocks(page):
    return re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / page).read_text())


def test_the_examples_work(live):
    provider = "".join(blocks("providers.md")).replace("provider.run()", "") + "provider.run()"
    live.start(sys.executable, "-c", provider, on="stderr")
    consumers = [block.replace("deadline=5", "deadline=60") for block in blocks("consumers.md")]
    arguments = [sys.executable, "-c", RUN, *consumers, OTHER_SKILLS]
    printed = subprocess.check_output(arguments, env=live.env, text=True).splitlines()
    assert printed[0] == "4 counter-1 0.1"
    assert printed[-4].endswith("answered counter-1")
    assert printed[-3] == "4"
    assert printed[-2:] == ["Short", "14"]
