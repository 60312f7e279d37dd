"""Saving the ordinary Python and pandas values that searches and users' steps hold."""

import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import FunctionTransformer

import sleepapnea as sa

FRAME = pd.DataFrame(
    {"power": [0.5, 2.0], "beats": [60, 72], "stage": ["W", "N2"], "apnea": [False, True]},
    index=pd.Index(["p1", "p2"], name="subject"),
)


def test_a_search_over_a_range_loads_without_trust(tmp_path):
    search = GridSearchCV(KNeighborsClassifier(), {"n_neighbors": range(1, 4, 2)}, cv=2)
    sa.save(search.fit([[i] for i in range(8)], [0] * 4 + [1] * 4), tmp_path / "model")
    loaded = sa.load(tmp_path / "model")
    assert loaded.param_grid == {"n_neighbors": range(1, 4, 2)}
    assert loaded.predict([[0], [7]]).tolist() == [0, 1]


@pytest.mark.parametrize(
    "table",
    [
        FRAME,
        FRAME["power"],
        FRAME[["power", "beats"]].mean(),
        FRAME.groupby(["stage", "apnea"]).agg(["min", "max"]),
        FRAME.reset_index()[:0][["power"]],
    ],
)
def test_pandas_tables_come_back_if_trusted(tmp_path, table):
    sa.save(FunctionTransformer(kw_args={"table": table}), tmp_path / "model")
    with pytest.raises(ValueError, match=f"pandas.*{type(table).__name__}.*trusted="):
        sa.load(tmp_path / "model")
    loaded = sa.load(tmp_path / "model", trusted=[type(table)]).kw_args["table"]
    assert loaded.equals(table)
    assert loaded.index.names == table.index.names
    assert getattr(loaded, "name", None) == getattr(table, "name", None)
