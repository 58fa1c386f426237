"""Simulated examples that come with the package, and published data that are fetched on request."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from bafta_pymc.errors import DataError, choose

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["example", "example_path", "published", "published_path"]

_HOST = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class _Repository:
    name: str
    commit: str
    folder: str
    credit: str


_BAFTA = _Repository(
    "fercol/BaFTA",
    "63223a7a701d3b7082a6a84bc8c343661dd1daaf",
    "pkg/data",
    "Packer, Tatar and Collins 1998, digitised by Colchero",
)
_TICKS = _Repository(
    "ClementCalenge/tickTF",
    "b16d9ec73e9af550f784f6d85178aed540be5f24",
    "data",
    "Bariod, Calenge and others; Office français de la biodiversité",
)
_THAI = _Repository(
    "johnrbryant/bayescomb",
    "f66e54b4a78e289d21113a6ee9c1eca806f284f6",
    "data",
    "Bryant and others 2022, doi:10.1371/journal.pone.0262047",
)
_WHO = _Repository(
    "johnrbryant/bayescombwho",
    "d4283bcf88aa37dd73c19802e7665daf9a36ef2f",
    "data",
    "WHO Global Health Observatory, 2019 download",
)
_ORCAS = _Repository(
    "noaa-nwfsc/srkw-status",
    "ba0b8c40e422aa9f5afcf845a0697b4d7d15701f",
    "data",
    "NOAA Northwest Fisheries Science Center",
)
_MARKED = _Repository(
    "jlaake/marked",
    "1e9a43e33c79be66c5c80e3849a8a9b3ad1f4813",
    "marked/data",
    "Marzolin 1988 and Lebreton and others 1992, through the R package marked",
)
_BAGE = _Repository(
    "bayesiandemography/bage",
    "c2181a2e1039e4852f617330ee9d8851e5ca8efd",
    "data",
    "Korean Statistical Information Service, through the R package bage",
)
# Each: its repository, file and SHA-256.
_PUBLISHED = {
    "lion": (_BAFTA, "lionFert.RData", "4954be42d522477a62c925c78115d9223b91787e542469b55b73a199dad1cf07"),
    "baboon": (_BAFTA, "baboonFert.RData", "f11e24f4a6a92ecfd238dac2536360e98f7d953699c5e23d0e60b3a0f4a4c8be"),
    "roe_deer_ticks": (_TICKS, "fticks.rda", "3c55a9c1f5f5460e57a2a3399ad72efd61880b5a551d9c72c9f1bcff219ca8b3"),
    "thai_population": (_THAI, "popn.csv", "d5d06a54eca505692982f8c7f51bd4d24981be6a2016a3a79777a0d2b12a7373"),
    "thai_nhes": (_THAI, "nhes.csv", "c9969bce65246222f88bc786a6d3ef5f56704570407237da3e038ef88307ef82"),
    "thai_hdtc": (_THAI, "dtc.csv", "3530cdb23846b30c1bc185fb812620b1d7d0ef6b701f9db8822aa72aac46ba6f"),
    "thai_schools": (_THAI, "schools.csv", "f73a275faff33e485987473724152385e73bfa92dcb8d4f8d09ce862afbe1aa8"),
    "thai_trend_priors": (
        _THAI,
        "param_hyper_year.csv",
        "cffe543448806ee1e6acea1a78d8f6fdd6529dc3c82e55726d01c84dead91f0b",
    ),
    "who_obesity": (_WHO, "xmart.csv", "65478b4b80155ed0f58ddde7cbca26994d75ba7c5fd17466f89bd574c5283f4f"),
    "orcas": (_ORCAS, "orca.rda", "de8a1b4e62a9c75a64b548ff5d520ca33120af9a728ede925a604a0b44bc560f"),
    "dippers": (_MARKED, "dipper.rda", "5deb5dacce6049c3d3b1115a16b53056c38e694fd4551338c7a599999b35c78b"),
    "korea_births": (_BAGE, "kor_births.rda", "05e74e2f63b5a02aafa0739d04859943f3d9b4be13a70821583db3b5eed2ae2f"),
}


def example(name: str) -> pd.DataFrame:
    """A simulated table, which describes no real population. An unknown name lists the others.

    Args:
        name: Such as "aggregated", "lifespans" or "deaths".

    Returns:
        A new DataFrame.

    Example:
        >>> "nOffspring" in bp.datasets.example("aggregated")
        True
    """
    from bafta_pymc.tables.reading import read_table

    if (path := example_path(name)).suffix != ".csv":
        raise DataError(f'The example "{name}" is no table. Get its file with example_path("{name}").')
    table = read_table(path)
    table.attrs |= {"simulated": True, "credit": "Simulated by bafta-pymc: not real data"}
    return table.reset_index(drop=True)


def example_path(name: str) -> Path:
    """The file of a simulated example.

    Args:
        name: As for `example`, or "map".

    Returns:
        Its path.
    """
    package = Path(__file__).parent
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "data"
    paths = sorted([*folder.glob("simulated_*.csv"), *folder.glob("simulated_*.geojson")])
    files = {path.stem.removeprefix("simulated_"): path for path in paths}
    return files[choose("example", Path(name).stem.removeprefix("simulated_"), files)]


def published(name: str) -> pd.DataFrame:
    """A table of real data, downloaded once. `attrs["credit"]` says whose it is.

    Args:
        name: Such as "lion", "baboon" or "roe_deer_ticks". An unknown name lists them all.

    Returns:
        A DataFrame.

    Raises:
        DataError: If the name is unknown, or the file cannot be fetched.
    """
    from bafta_pymc.tables.reading import read_table

    name = _published_name(name)
    read = {"who_obesity": _tidy_who, "orcas": _tidy_orcas}.get(name, read_table)
    table = read(published_path(name))
    table.attrs |= {"simulated": False, "credit": _PUBLISHED[name][0].credit}
    return table.reset_index(drop=True)


def published_path(name: str) -> Path:
    """The file as its authors publish it, in the folder BAFTA_DATA_DIR or else the user's cache.

    Args:
        name: As for `published`.

    Returns:
        Its path, once it has been fetched.
    """
    import pooch

    repository, file, digest = _PUBLISHED[_published_name(name)]
    cache = Path(os.environ.get("BAFTA_DATA_DIR") or pooch.os_cache("bafta-pymc") / "data").expanduser()
    path = cache / repository.name.split("/")[1] / file
    url = f"{_HOST}/{repository.name}/{repository.commit}/{repository.folder}/{file}"
    if path.exists():
        if pooch.file_hash(str(path)) != digest:
            raise DataError(
                f"{path} is not the published file: its SHA-256 differs. Move it away, and it will be fetched again."
            )
        return path
    try:
        return Path(
            pooch.retrieve(url, f"sha256:{digest}", file, path.parent, downloader=pooch.HTTPDownloader(timeout=30))
        )
    except (OSError, ValueError) as error:
        cause = "what arrived is not the published file" if "SHA256" in str(error) else type(error).__name__
        raise DataError(f"{file} could not be downloaded ({cause}). Get it from {url} and put it at {path}.") from error


def _published_name(name: str) -> str:
    """Its own name, or that of its file."""
    files = {Path(file).stem.lower(): key for key, (_, file, _) in _PUBLISHED.items()}
    return files.get(Path(name).stem.lower()) or choose("dataset", name, _PUBLISHED)


def _tidy_orcas(path: Path) -> pd.DataFrame:
    """Under the names that `read_records` knows. The file's sexes are numbers, with 0 for unknown."""
    from bafta_pymc.tables.reading import read_table

    whales = read_table(path).rename(columns={"animal": "ID", "birth": "Birth", "death": "Death", "mom": "Mother"})
    sexes = whales["sexF1M2"].map({0: "U", 1: "F", 2: "M"})
    return whales[["ID", "Birth", "Death", "Mother", "pod"]].assign(Sex=sexes)


def _tidy_who(path: Path) -> pd.DataFrame:
    """From a column for each year and sex, of cells such as "3.1 [1.0-7.1]" per cent."""
    import pandas as pd

    wide = pd.read_csv(path, header=None, dtype=str, keep_default_na=False)
    columns = pd.MultiIndex.from_arrays(
        [wide.iloc[0, 1:].astype(int), wide.iloc[3, 1:].str.strip()], names=["year", "sex"]
    )
    cells = pd.DataFrame(wide.iloc[4:, 1:].to_numpy(), pd.Index(wide.iloc[4:, 0], name="country"), columns).stack(
        ["year", "sex"], future_stack=True
    )
    figures = cells.str.extract(r"(?P<estimate>[\d.]+) \[(?P<lower>[\d.]+)-(?P<upper>[\d.]+)\]").astype(float) / 100
    return figures.reset_index()
