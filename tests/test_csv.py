import csv

import numpy as np
import pandas as pd
import pytest

from sleepapnea._csv import write_csv

FORMULAS = ["=1+1", " -2+3", "@SUM(1)", "a;=1+1;.edf", 'a;"=1+1";', "a, +1", "a\t=1", "a\n=1"]


@pytest.mark.parametrize("written", ",;")
@pytest.mark.parametrize("opened", ",;\t")
def test_no_cell_is_a_formula_at_any_separator(tmp_path, written, opened):
    table = pd.DataFrame({"file": FORMULAS, "=head": FORMULAS[::-1]})
    write_csv(tmp_path / "a.csv", table, separator=written)
    lines = (tmp_path / "a.csv").read_text().splitlines()
    assert len(lines) == len(FORMULAS) + 1
    for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_NONE):
        cells = [c for row in csv.reader(lines, delimiter=opened, quoting=quoting) for c in row]
        assert not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))]


@pytest.mark.parametrize(
    ("separator", "expected"),
    [
        (",", 'name,x,n,ok\n"a-b, c",-1.2346,-3,True\n,,4,False\n'),
        (";", "name;x;n;ok\na-b, c;-1,2346;-3;True\n;;4;False\n"),
    ],
)
def test_numbers_and_plain_text_stay_as_they_are(tmp_path, separator, expected):
    table = pd.DataFrame(
        {
            "name": ["a-b, c", None],
            "x": np.array([-1.23456, np.nan], np.float32),
            "n": [-3, 4],
            "ok": [True, False],
        }
    )
    write_csv(tmp_path / "a.csv", table, separator=separator)
    assert (tmp_path / "a.csv").read_bytes() == expected.encode()


def test_letters_beyond_ascii_are_marked_as_utf8(tmp_path):
    write_csv(tmp_path / "a.csv", pd.DataFrame({"name": ["Müller 夜"]}))
    assert (tmp_path / "a.csv").read_bytes() == b"\xef\xbb\xbfname\n" + "Müller 夜\n".encode()
    assert pd.read_csv(tmp_path / "a.csv")["name"][0] == "Müller 夜"
