import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sellby import SellbyError
from sellby.result import RESULT_COLUMNS
from sellby.tables.carrying import Carried
from sellby.tables.cells import to_frame
from sellby.tables.scenarios import open_scenarios

pytestmark = pytest.mark.filterwarnings("error")

FIELDS = {"a": 500, "b": 0.5, "λ": 0.98, "c": 200, "h": 40, "A": 250, "α": 0.3}


@pytest.fixture
def scenarios(save):
    """Open a CSV file of some columns, with the required fields set for all rows."""
    return lambda text, **more: open_scenarios(save(text), FIELDS | more)


def carried(scenarios, typed=True):
    cells = Carried(scenarios, RESULT_COLUMNS, typed).load()
    return cells.select([c for c in cells.column_names if c not in scenarios.fixed])


def test_headers_in_any_case_or_as_symbols(save):
    path = save("ID,a,B,Lambda,Unit Cost,holding-cost,A,α\n1,500,.5,.98,200,40,250,30%\n")
    numbers = open_scenarios(path).load().numbers
    assert {name: values[0] for name, values in numbers.items()} == {
        "demand_intercept": 500,
        "price_slope": 0.5,
        "decay_rate": 0.98,
        "unit_cost": 200,
        "holding_cost": 40,
        "order_cost": 250,
        "discount": 0.3,
    }


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("A,B,LAMBDA,C,H,A,ALPHA", "'A' and 'A' both mean order_cost, since a is demand_intercept"),
        ("a,b,lambda,c,h,A,alpha,discount", "'alpha' and 'discount' both mean discount"),
        ("a,b,lambda,c,h,A,discont", r"no column for discount; .*'discont'.*--set discount=VALUE"),
        ("item,units", "the header seems to be 'item, units'"),
    ],
)
def test_headers_that_are_refused(save, header, cause):
    with pytest.raises(SellbyError, match=f"table.csv: .*{cause}"):
        open_scenarios(save(header))


@pytest.mark.parametrize(
    "column", ["max_cylce", "Max cycle (old)", "Longest cycle", "cycle_limit", "max_cycle_new"]
)
def test_a_misspelt_limit_draws_a_warning(scenarios, column):
    with pytest.warns(UserWarning, match="did you mean max_cycle"):
        scenarios(f"id,{column}\na,1\n")


def test_ordinary_columns_draw_none(scenarios):
    scenarios("id,store,price,quantity,unit_price,order_date,model,markdowns,input_max_cycle\n")


def test_a_total_row_draws_a_warning(scenarios):
    with pytest.warns(UserWarning, match="row 3: 'Total' looks like a total"):
        scenarios("id,max_cycle\na,1\nTotal,1\n")


def test_only_an_empty_cell_is_an_absent_limit(scenarios):
    rows = scenarios("id,max_cycle,max_price\na,,2\nb,nan,inf\nc, ,3\n").load()
    assert np.isnan(rows.numbers["max_cycle"]).all()
    assert rows.problems == {
        1: "max_cycle must be a finite number, not 'nan' (for no limit, leave it empty); "
        "max_price must be a finite number, not 'inf' (for no limit, leave it empty)"
    }


def test_a_bad_value_for_all_rows_is_a_wrong_call(scenarios):
    with pytest.raises(SellbyError, match="for 30 percent write 30%"):
        scenarios("id\na\n", α="30")


def test_demand_is_a_field_only_if_it_names_curves(scenarios):
    assert scenarios("id,Demand\na,Ramp\nb,\n").load().texts == {"demand": ["ramp", None]}
    assert scenarios("id,demand\na,120\n").load().texts == {}
    with pytest.warns(UserWarning, match="'freshnes', which is neither"):
        scenarios("id,demand\na,ramp\nb,freshnes\n")


def test_the_users_columns_as_numbers(scenarios):
    table = scenarios("id,Shelf Life,volume,price,note\na,3,1,2,x\nb,?,?,2,y\n")
    table.use_columns(["shelf_life"], all_numeric=True)
    rows = table.load()
    assert set(rows.numbers) - set(table.fixed) == {"shelf_life", "volume", "input_price"}
    assert rows.problems == {1: "shelf_life must be a finite number, not '?'"}
    with pytest.raises(SellbyError, match="did you mean volume"):
        table.use_columns(["volum"])


def test_typed_columns_as_numbers():
    frame = pd.DataFrame(
        {
            "min_cycle": np.array([0.3, np.nan], "float32"),
            "max_cycle": pd.array([2, None], "Int64"),
            "min_price": [Decimal("0.1"), "$2"],
            "max_price": pd.Categorical(["5", "6"]),
            "constraints": [["T <= 1", "p <= 2"], None],
        }
    )
    rows = open_scenarios(frame, FIELDS).load()
    found = [rows.numbers[name] for name in frame.columns[:4]]
    np.testing.assert_array_equal(found, [[0.3, np.nan], [2, np.nan], [0.1, 2], [5, 6]])
    assert rows.texts["constraints"] == ["T <= 1; p <= 2", None]


def test_csv_columns_become_numbers_only_where_nothing_is_lost(scenarios):
    text = "id,store,sku,kg,max_cycle,max_price\n1,12,007,1.5,2,$5\n2,13,120,2,soon,6\n"
    assert to_frame(carried(scenarios(text))).to_dict("list") == {
        "id": ["1", "2"],
        "store": [12, 13],
        "sku": ["007", "120"],
        "kg": [1.5, 2.0],
        "max_cycle": [2, "soon"],
        "max_price": [5.0, 6.0],
    }
    assert carried(scenarios(text), typed=False)["max_price"].to_pylist() == ["$5", "6"]


def test_decimal_commas_become_points_but_codes_stay(scenarios):
    table = scenarios("id;article;kg;max_cycle;max_price\n1,5;100.200;1,250;0,5;1.200 €\n")
    assert carried(table, typed=False).to_pylist() == [
        {
            "id": "1,5",
            "article": "100.200",
            "kg": "1.250",
            "max_cycle": "0.5",
            "max_price": "1200 €",
        }
    ]
    assert list(carried(table).to_pylist()[0].values()) == ["1,5", "100.200", 1.25, 0.5, 1200]


def test_parquet_columns_keep_their_types(tmp_path):
    columns = {
        "id": pa.array([7], pa.int16()),
        "store": pa.array(["n"]).dictionary_encode(),
        "due": pa.array([datetime.datetime(2024, 3, 1)], pa.timestamp("ms", "UTC")),
        "max_price": pa.array([Decimal("1.50")]),
        "tags": pa.array([["a"]]),
    }
    pq.write_table(pa.table(columns), tmp_path / "t.parquet")
    assert carried(open_scenarios(tmp_path / "t.parquet", FIELDS)) == pa.table(columns)


def test_a_value_for_all_rows_displaces_a_column_that_differs(scenarios):
    table = scenarios("price,min_cycle,max_cycle\n9,2,5\n", min_cycle="1", max_cycle=5)
    row = Carried(table, RESULT_COLUMNS).load().to_pylist()[0]
    assert list(row)[:3] == ["input_price", "input_min_cycle", "max_cycle"]
    assert (row["input_price"], row["input_min_cycle"], row["min_cycle"]) == (9, 2, 1)
    assert table.load().numbers["min_cycle"].tolist() == [1]
