"""Execute the lessons, two at a time: python notebooks/run.py [--write] [NAME ...]. --write keeps the outputs."""

import argparse
import re
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def execute(path: Path) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=600, record_timing=False, resources={"metadata": {"path": folder}}).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":  # finished progress bars leave empty outputs
            cell.outputs = [output for output in cell.outputs if "HTML object" not in str(output.get("data"))]
            cell.outputs = [*filter(None, map(without_paths, cell.outputs))]
    return notebook


def without_paths(output: nbformat.NotebookNode) -> nbformat.NotebookNode | None:
    """Other libraries' warnings name a file of this computer. Each is kept once, as its message alone."""
    if output.get("name") == "stderr":
        if "BaftaWarning" in output.text:
            raise RuntimeError(f"A note was printed as a raw warning:\n{output.text}")
        messages = re.findall(r"(?m)^\S+:\d+: (UserWarning: .*)", output.text)
        output.text = "\n".join(dict.fromkeys(messages))
    return output if output.get("text", True) else None


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[""])
    parser.add_argument("--write", action="store_true")
    args = parser.parse_args()
    paths = [path for name in args.names for path in sorted(Path(__file__).parent.glob(f"{name}*.ipynb"))]
    with ProcessPoolExecutor(2) as pool:
        for path, notebook in zip(paths, pool.map(execute, paths), strict=True):
            if args.write:
                nbformat.write(notebook, path)
            print(f"{path.name} ran")
