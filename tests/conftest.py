import gc

import matplotlib
import pytensor
import pytest
from hypothesis import settings
from support import SHARED

# At the default of 700, a tenth of the run goes on searching PyTensor's graphs for garbage.
gc.set_threshold(50_000)
# Another tenth goes on noting the line at which each node was made.
pytensor.config.traceback__limit = 0
matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def published_data_without_a_network(monkeypatch):
    if SHARED.is_dir():
        monkeypatch.setenv("BAFTA_DATA_DIR", str(SHARED / "data" / "published"))
