"""The reader: files as people save them."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
import rdata
from hypothesis import given
from hypothesis import strategies as st
from support import FIELD, needs_shared

import bafta_pymc as bp
from bafta_pymc.fertility.data import prepare
from bafta_pymc.tables import limits
from bafta_pymc.utilities.files import write_csv

CLEAN = pd.DataFrame({"Age": [2, 3, 4, 5], "nParents": [1500.5, 1200.25, 90.0, 40.0], "nOffspring": [10, 2300, 70, 5]})
TEXT = CLEAN.to_csv(index=False)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def understood(source, **options):
    return prepare(source, **options).rows[list(CLEAN)].to_numpy()


@given(
    rows=st.lists(st.tuples(st.integers(1, 10**7), st.integers(1, 10**7)), min_size=2, max_size=12),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", " "), (".", "'")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    extras=st.sets(st.sampled_from(["title", "blank", "total", "row names"])),
    header=st.sampled_from(
        [("Age", "nParents", "nOffspring"), (" AGE ", "n_parents", "N Offspring"), ("age (years)", "Females", "births")]
    ),
)
def test_any_way_of_saving_gives_the_same_table(saved, rows, separator, marks, encoding, newline, extras, header):
    def typed(value, digits):
        return f"{value:,.{digits}f}".translate(str.maketrans({".": marks[0], ",": marks[1]}))

    expected = np.array([(age, parents + 0.25, births) for age, (parents, births) in enumerate(rows, start=2)])
    cells = [list(header), *([typed(age, 0), typed(parents, 2), typed(births, 0)] for age, parents, births in expected)]
    if "total" in extras:
        cells.append(["Total", typed(expected[:, 1].sum(), 2), typed(expected[:, 2].sum(), 0)])
    if "row names" in extras:
        cells = [[number or "", *row] for number, row in enumerate(cells)]
    if "blank" in extras:
        cells.insert(2, [""] * len(cells[0]))
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator, lineterminator=newline).writerows(
        [["Fécondité des lions"], []] * ("title" in extras) + cells
    )
    np.testing.assert_array_equal(understood(saved(buffer.getvalue().encode(encoding))), expected)


@given(st.integers(0, len(TEXT)), st.integers(0, 6), st.binary(max_size=6))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(saved, place, lost, inserted):
    try:
        assert np.isfinite(understood(saved(TEXT.encode()[:place] + inserted + TEXT.encode()[place + lost :]))).all()
    except bp.DataError as error:
        assert "table.csv" in str(error)


def test_excel_r_and_gzip_files(tmp_path, saved):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        CLEAN.head(2).to_excel(book, sheet_name="draft", index=False)
        CLEAN.to_excel(book, sheet_name="lions", startrow=2)
    rdata.write_rds(tmp_path / "one.rds", CLEAN)
    rdata.write_rda(tmp_path / "two.RData", {"draft": CLEAN.head(2), "lions": CLEAN})
    for source, sheet in [("book.xlsx", "lions"), ("one.rds", None), ("two.RData", "lions")]:
        np.testing.assert_array_equal(understood(tmp_path / source, sheet=sheet), CLEAN)
        if sheet:
            with pytest.raises(bp.DataError, match=r"draft.*lions"):
                understood(tmp_path / source)
    np.testing.assert_array_equal(understood(saved(gzip.compress(TEXT.encode()))), CLEAN)


def test_ids_stay_text_and_columns_can_be_named(saved):
    rows = prepare(saved("mum,Age,cubs\n007,2,1\n7,2,0\nNA,3,2\n"), columns={"indID": "mum", "nOffspring": "cubs"}).rows
    assert rows["indID"].tolist() == ["007", "7", "NA"]


def test_units_are_skipped_and_lookalike_labels_noted(saved):
    data = prepare(saved("indID,Age,nOffspring\n,(years),[n]\nAda,2,1\nada.,3,\uff12\n"))
    assert data.rows["nOffspring"].tolist() == [1, 2]
    assert any('both "Ada" and "ada."' in note for note in data.notes)


def test_age_labels_have_widths():
    rows = prepare(CLEAN.assign(Age=["<15", "15-19", "20\u201324", "25+"])).rows
    assert rows[["Age", "ageWidth"]].to_numpy().tolist() == [[10, 5], [15, 5], [20, 5], [25, 5]]
    assert prepare(CLEAN.assign(Age=["12-", "13", "14", "15+"])).rows["Age"].tolist() == [12, 13, 14, 15]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Age;nParents;nOffspring\n2;1.234;5\n3;2.500;9\n", "decimal mark or a thousands separator"),
        ("Age,nParents,nOffspring\n2,NA,5\n3,many,9\n", r'(?s)row 3: nParents is "many".*row 2: nParents is missing'),
        ("Age,nParents,nOffspring\n2,10,5\n3,1,000,9\n", "row 3: there are 4 cells"),
        ("Age,females,women,births\n2,1,1,1\n", "could each be nParents"),
        ("", "is empty"),
    ],
)
def test_ambiguity_and_faults_are_named(saved, content, message):
    with pytest.raises(bp.DataError, match=message):
        prepare(saved(content))


def test_limits_refuse_before_memory_runs_out(saved, monkeypatch):
    with pytest.raises(bp.DataError, match="age intervals, above the limit"):
        prepare(CLEAN.assign(Age=[2, 3, 4, 1e12]))
    with pytest.raises(bp.DataError, match="GB of memory"):
        bp.fertility.fit(CLEAN, draws=10**10)
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    with pytest.raises(bp.DataError, match="above the limit of 10,000"):
        prepare(saved(gzip.compress(TEXT.encode() * 10_000)))


def test_labels_do_not_become_formulas(tmp_path):
    written = write_csv(tmp_path / "out.csv", pd.DataFrame({"=a": ["=1+1", "@x", "é"], "b": [-1.5, 2, 3]}))
    assert written.read_text(encoding="utf-8-sig").splitlines() == ["'=a,b", "'=1+1,-1.5", "'@x,2.0", "é,3.0"]


def test_hfd_files_are_joined(tmp_path):
    for name, column, scale in [("XYZbirthsRR.txt", "Total", 1), ("XYZexposRR.txt", "Exposure", 100)]:
        rows = "".join(
            f"  {year}   {age:4} {scale * n:9.2f}\n"
            for year in (1990, 1991)
            for n, age in enumerate(["12-", "13", "14+"], 1)
        )
        (tmp_path / name).write_text(
            f"Somewhere, by year and age\nLast modified: 01/01/2020\nYear   Age   {column}\n{rows}"
        )
    table = bp.read_hfd(tmp_path / "XYZbirthsRR.txt", tmp_path / "XYZexposRR.txt", year=1991)
    assert table.to_numpy().tolist() == [[12, 100, 1], [13, 200, 2], [14, 300, 3]]


@needs_shared
def test_real_hfd_and_r_files_equal_their_tidy_tables():
    table = bp.read_hfd(FIELD / "hfd_text" / "USAbirthsRR.txt", FIELD / "hfd_text" / "exposRR.txt", year=1994)
    np.testing.assert_allclose(understood(table), understood(FIELD / "usa_1994.csv"))
    np.testing.assert_allclose(understood(bp.datasets.published_path("lion")), understood(FIELD / "lion.csv"))
