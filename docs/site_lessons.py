"""The lessons as pages of the manual, with the outputs that their notebooks hold."""

import base64
import html
import json
import re
from pathlib import Path

from latex2mathml.converter import convert

FOLDER = Path(__file__).parents[1] / "notebooks"
_FOLDED = '<details markdown="1">\n<summary>Solutions</summary>'
_MATHS = re.compile(r"\$\$(.+?)\$\$|\$(.+?)\$", re.DOTALL)


def paths() -> list[str]:
    return [f"lessons/{path.stem}.md" for path in sorted(FOLDER.glob("*.ipynb"))]


def pages() -> dict[str, str | bytes]:
    """By their paths in the site."""
    files: dict[str, str | bytes] = {}
    for path in sorted(FOLDER.glob("*.ipynb")):
        parts = []
        for cell in json.loads(path.read_text("utf-8"))["cells"]:
            source = "".join(cell["source"]).replace("## Solutions", _FOLDED)
            parts.append(
                _MATHS.sub(_mathml, source) if cell["cell_type"] == "markdown" else f"```python\n{source}\n```"
            )
            parts += [
                _shown(output, f"{path.stem}_{len(parts)}_{n}", files)
                for n, output in enumerate(cell.get("outputs", ()))
            ]
        parts.append("</details>")
        parts.insert(1, f"To run it yourself, [download the notebook]({path.name}).")
        files |= {f"lessons/{path.stem}.md": "\n\n".join(parts), f"lessons/{path.name}": path.read_bytes()}
    return files


def _mathml(match: re.Match) -> str:
    """Browsers set MathML themselves, so the site needs no script from elsewhere."""
    maths = convert(match[1] or match[2], display="block" if match[1] else "inline")
    maths = maths.replace("<mi>&#x0007E;</mi>", "<mo>&#x223C;</mo>")
    maths = re.sub(r"<m[io]>(log|exp)</m[io]>", r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', maths)
    return f"<div>{maths}</div>" if match[1] else maths


def _shown(output: dict, name: str, files: dict[str, str | bytes]) -> str:
    data = {kind: "".join(value) for kind, value in output.get("data", {"text/plain": output.get("text", "")}).items()}
    for kind, ending, content in (("image/png", "png", base64.b64decode), ("image/svg+xml", "svg", str.encode)):
        if kind in data:
            files[f"lessons/{name}.{ending}"] = content(data[kind])
            return f"![The output of the code above]({name}.{ending})"
    if "text/html" in data:
        table = re.sub(r'<style.*?</style>| border="1" class="dataframe"', "", data["text/html"], flags=re.DOTALL)
        return f"<div>{' '.join(table.split())}</div>"
    return f"<pre>{html.escape(data['text/plain'])}</pre>"
