"""The README, made from the visible cells and text outputs of nbs/index.ipynb."""

import json
import re
from pathlib import Path

NBS = Path(__file__).resolve().parents[1]


def readme() -> str:
    parts = ["<!-- Made from nbs/index.ipynb by `make docs`. Edit that notebook. -->"]
    for cell in json.loads((NBS / "index.ipynb").read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        if source.startswith("#| hide"):
            continue
        if cell["cell_type"] != "code":
            parts.append(re.sub(r"\]\((?!https?:|#)", "](nbs/", source))
            continue
        parts.append(f"```python\n{source}\n```")
        for output in cell["outputs"]:
            if text := "".join(output.get("text") or output["data"].get("text/plain", "")):
                parts.append(f"```text\n{text.rstrip()}\n```")
    return "\n\n".join(parts) + "\n"
