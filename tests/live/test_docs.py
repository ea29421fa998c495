"""The Python examples of the guides, with their providers and consumers run against each other."""

import re
import shlex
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


def test_the_example_of_hedging_pays_the_posted_price(live):
    provide = re.search(r"(?m)^hedgebid (.*)", (ROOT / "docs/hedging.md").read_text())[1]
    live.hedgebid(*shlex.split(provide.replace("shout", "hedged-shout")))
    consumer = blocks("hedging.md")[0].replace("shout", "hedged-shout")
    printed = subprocess.check_output([sys.executable, "-c", consumer], env=live.env, text=True)
    assert printed == "HI 0.01\n"
