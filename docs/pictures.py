"""Draw the picture that first follows a sample on each page: python docs/pictures.py [PAGE ...]."""

import re
import sys
import warnings
from pathlib import Path

DOCS = Path(__file__).parent
_SAMPLE = re.compile(r"^```python\n((?:(?!```)[\s\S])*)\n(.+)\n```\n\n!\[.*\]\((images/.+)\)", re.MULTILINE)

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for page in [DOCS / f"{name}.md" for name in sys.argv[1:]] or sorted(DOCS.glob("*.md")):
        if found := _SAMPLE.search(text := page.read_text("utf-8")):
            earlier = re.findall(r"(?ms)^```python\n(.*?)^```", text[: found.start()])
            exec("\n".join([*earlier, found[1]]), names := {})
            eval(found[2], names).savefig(DOCS / found[3], dpi=90)
            print(found[3])
