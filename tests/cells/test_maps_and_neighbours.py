"""Every form of neighbours gives the same pairs, and a map is joined on the right property."""

import json

import numpy as np
import pandas as pd
import pytest

import bafta_pymc as bp
from bafta_pymc.blocks.smoothing import map_covariance
from bafta_pymc.cells.neighbours import read_neighbours
from bafta_pymc.cells.outlines import read_outlines

AREAS, PAIRS = {"area": ["01", "02", "03", "04", "05"]}, [[0, 1], [1, 2], [2, 3]]
MATRIX = np.diag([1, 1, 1, 0], 1) + np.diag([1, 1, 1, 0], -1)


def squares(codes=(4, 3, 2, 1, 5), **further):
    def square(x):
        return {"type": "Polygon", "coordinates": [[[x, 0], [x + 1 - 1e-7, 0], [x + 1 - 1e-7, 1], [x, 1], [x, 0]]]}

    features = [
        {"properties": {"OBJECTID": n + 1, **({"code": code} if code else {}), **further}, "geometry": square(x)}
        for n, (code, x) in enumerate(zip(codes, (0, 1, 2, 3, 9), strict=True))
    ]
    town = {"properties": {"OBJECTID": 6}, "geometry": {"type": "Point", "coordinates": [0, 0]}}
    return {"type": "FeatureCollection", "features": [*features, town]}


FILES = {
    "map.geojson": json.dumps(squares()),
    "w.gal": "0 5 map code\n1 1\n2\n2 2\n1 3\n3 2\n2 4\n4 1\n3\n5 0\n\n",
    "map.adj": "5\n0 1 1\n1 2 0 2\n2 2 1 3\n3 1 2\n4 0\n",
    "matrix.csv": pd.DataFrame(MATRIX, AREAS["area"], AREAS["area"]).to_csv(),
    "spdep.csv": "from,to,weights\n1,2,1\n2,1,0.5\n2,3,0.5\n3,2,0.5\n3,4,0.5\n4,3,1\n",
}


@pytest.mark.parametrize("name", FILES)
def test_each_kind_of_file(name, tmp_path):
    (tmp_path / name).write_text(FILES[name])
    _, pairs, notes = read_neighbours(tmp_path / name, AREAS)
    assert pairs == PAIRS
    assert "no neighbour for 05" in " ".join(notes)


@pytest.mark.parametrize("source", [MATRIX, pd.DataFrame(MATRIX), squares(), [(1, 2), (2, 3), (3, 4)]])
def test_each_kind_of_object(source):
    assert read_neighbours(source, AREAS)[1] == PAIRS


def test_weights_enter_the_laplacian():
    pairs = read_neighbours([(1, 2, 4.0), (2, 3, 1.0)], {"area": [1, 2, 3]})[1]
    inverse = np.linalg.pinv([[4, -4, 0], [-4, 5, -1], [0, -1, 1]])
    np.testing.assert_allclose(map_covariance(pairs, 3), inverse / np.exp(np.log(np.diag(inverse)).mean()))


def test_a_row_count_is_never_chosen():
    found = read_outlines(squares((4, 3, 2, 1, 99)), AREAS, None)
    assert 'property "code"' in found.notes[0]
    assert found.by_label["04"].bounds[0] == 0
    with pytest.raises(bp.DataError, match='key="OBJECTID"'):
        read_outlines(squares([None] * 5), AREAS, None)
    assert read_outlines(squares(), AREAS, "objectid").by_label["01"].bounds[0] == 0


def test_a_matrix_goes_by_its_labels_and_numbers_that_may_be_places_get_a_note(tmp_path):
    assert read_neighbours(pd.DataFrame(MATRIX, AREAS["area"], AREAS["area"])[::-1], AREAS)[1] == PAIRS
    (tmp_path / "w.gal").write_text(FILES["w.gal"])
    assert "only places in a shapefile" in read_neighbours(tmp_path / "w.gal", AREAS)[2][0]
