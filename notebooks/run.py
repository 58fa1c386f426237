"""Execute the lessons, two at a time: python notebooks/run.py [--write] [NAME ...]. --write keeps the outputs."""

import argparse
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
    return notebook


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
