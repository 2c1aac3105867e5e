"""Runs the two Python examples in `docs/python.md`, so that they cannot go out of date."""

import re
from pathlib import Path

from support import CHECKOUT


def test_the_application_and_the_plugin_in_the_manual_work(client):
    manual = (CHECKOUT / "docs/python.md").read_text()
    application, plugin = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)

    exec(application, {})

    Path("greeter.py").write_text(plugin)
    client.create("greeter.py")
    assert client.call("greeter", "greet", {"name": "Ada"}) == "Hello, Ada!"
    assert list(client.stream("greeter", "prices", ["tea", "cake"], callbacks={"price": len})) == [3, 4]
