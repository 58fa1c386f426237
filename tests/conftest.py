import gc

import matplotlib
import pytensor
import pytest
from hypothesis import settings
from pytensor.tensor.elemwise import DimShuffle
from support import SHARED

# At the default of 700, a tenth of the run goes on searching PyTensor's graphs for garbage.
gc.set_threshold(1_000_000)
# Another tenth goes on noting the line at which each node was made.
pytensor.config.traceback__limit = 0
# PyTensor 2 also reads and parses a C file for each new DimShuffle, which takes a twentieth.
if hasattr(DimShuffle, "load_c_code"):
    FIRST = DimShuffle(input_ndim=0, new_order=[])
    DimShuffle.load_c_code = lambda op, files: vars(op).update(
        func_codes=FIRST.func_codes, code_sections=FIRST.code_sections
    )
matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # the modules are no garbage


@pytest.fixture(autouse=True)
def published_data_without_a_network(monkeypatch):
    if SHARED.is_dir():
        monkeypatch.setenv("BAFTA_DATA_DIR", str(SHARED / "data" / "published"))
