"""R's own types, and the Human Fertility Database's countries."""

import numpy as np
import pandas as pd
import pytest
import rdata
from rdata.conversion import convert_python_to_r_data, convert_python_to_r_object
from rdata.conversion.to_r import build_r_list, build_r_object
from rdata.parser import RObjectType

import bafta_pymc as bp


def give_class(node, name):
    tag = build_r_object(RObjectType.SYM, value=convert_python_to_r_object("class").value[0])
    node.attributes = build_r_list([(tag, convert_python_to_r_object(name))])
    node.info.object = node.info.attributes = True


def test_r_dates_and_long_integers(tmp_path):
    integers = np.array([[5, 3_000_000_000], [2**53, 2**53 + 1], [7, np.iinfo(np.int64).min]], np.int64)
    frame = pd.DataFrame(
        {"day": [18262.0, np.nan], **dict(zip(["women", "tag", "gap"], integers.view(float), strict=True))}
    )
    saved = convert_python_to_r_data(frame)
    for column, name in zip(saved.object.value, ["Date", *["integer64"] * 3], strict=True):
        give_class(column, name)
    rdata.unparser.unparse_file(tmp_path / "table.rds", saved)
    table = bp.read_table(tmp_path / "table.rds")
    assert table["day"].dropna().tolist() == ["2020-01-01"]
    assert table["women"].tolist() == [5, 3_000_000_000]
    assert table["tag"].tolist() == [str(2**53), str(2**53 + 1)]
    assert table["gap"].dropna().tolist() == [7]


def test_a_workspace_may_hold_objects_that_cannot_be_converted(tmp_path):
    saved = convert_python_to_r_data({"odd": np.array([1.5]), "lions": pd.DataFrame({"Age": [2, 3]})}, file_type="rda")
    give_class(saved.object.value[0], "ts")  # a time series without its times
    rdata.unparser.unparse_file(tmp_path / "work.RData", saved, file_type="rda")
    assert bp.read_table(tmp_path / "work.RData")["Age"].tolist() == [2, 3]


def hfd_file(path, column, countries, code="Code"):
    rows = [f"{name if code else ''} 1990 {age} {size * age}" for name, size in countries.items() for age in (20, 21)]
    path.write_text("\n".join(["By year and age", "Last modified: 01/01/2020", f"{code} Year Age {column}", *rows]))
    return path


@pytest.mark.parametrize("code", ["Code", "Country"])
def test_hfd_countries_are_never_mixed(tmp_path, code):
    exposure = hfd_file(tmp_path / "exposRR.txt", "Exposure", {"AUT": 100, "USA": 1000}, code)
    for births in (
        hfd_file(tmp_path / "births.txt", "Total", {"USA": 1}, code),
        hfd_file(tmp_path / "USAbirthsRR.txt", "Total", {"USA": 1}, ""),
    ):
        assert bp.read_hfd(births, exposure, year=1990)["nParents"].tolist() == [20_000, 21_000]
        with pytest.raises(bp.DataError, match="holds USA, and not AUT"):
            bp.read_hfd(births, exposure, country="AUT")
    with pytest.raises(bp.DataError, match="holds AUT, and not USA"):
        bp.read_hfd(births, hfd_file(tmp_path / "AUTexposRR.txt", "Exposure", {"AUT": 100}, ""))
    with pytest.raises(bp.DataError, match="several countries"):
        bp.read_hfd(hfd_file(tmp_path / "birthsRR.txt", "Total", {"AUT": 1, "USA": 2}, code), exposure)
    with pytest.raises(bp.DataError, match="come twice"):
        bp.read_hfd(hfd_file(tmp_path / "pasted.txt", "Total", {"AUT": 1, "USA": 2}, ""), exposure, country="USA")
