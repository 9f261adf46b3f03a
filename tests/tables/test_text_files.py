import gzip
import json

import pytest

from sellby import SellbyError
from sellby.tables import limits
from sellby.tables.cells import to_frame
from sellby.tables.decoding import decode
from sellby.tables.formats import delimited, records
from sellby.tables.reading import open_table

CLEAN = "id,name,cost\n007,Crème,1234.5\n008,Brie,0.25\n"
RECORDS = [
    {"id": "007", "name": "Crème", "cost": 1234.5},
    {"id": "008", "name": "Brie", "cost": 0.25},
]


def read(path, **options):
    table = open_table(path, recognise=lambda header: header in ("id", "cost"), **options)
    return table, table.load()


def assert_clean(path, **options):
    table, chunk = read(path, **options)
    assert table.columns == ["id", "name", "cost"]
    assert chunk.cells["id"].to_pylist() == ["007", "008"]
    assert chunk.cells["name"].to_pylist() == ["Crème", "Brie"]
    assert table.numbers(chunk, "cost")[0].tolist() == [1234.5, 0.25]
    assert not chunk.problems


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",\n", "\n\n  \n,,\n")),
        *(CLEAN.replace(",", separator) for separator in ("\t", "|", ", ")),
        CLEAN.rstrip(),
        "id;name;cost\n007;Crème;1.234,50 €\n008;Brie;0,25 €\n",
        'id,name,cost\n"007","Crème","$1,234.50"\n008,Brie,25%\n',
        "sep=;\n" + CLEAN.replace(",", ";"),
        'Prices; spring, "final\n\nexported,today,by,the,buyer\n' + CLEAN,
    ],
)
def test_csv_as_people_save_it(save, content):
    assert_clean(save(content))


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=2),
        json.dumps({"exported": "today", "scenarios": RECORDS}, indent=2),
        json.dumps({key: [record[key] for record in RECORDS] for key in RECORDS[0]}),
        json.dumps({key: dict(enumerate(r[key] for r in RECORDS)) for key in RECORDS[0]}),
        "\n\n".join(map(json.dumps, RECORDS)),
    ],
)
def test_json_in_its_usual_layouts(save, content):
    assert_clean(save(content, "table.json"))


def test_windows_1252_is_read_with_a_warning(save):
    with pytest.warns(UserWarning, match="table.csv: not UTF-8.*line 2"):
        assert_clean(save(CLEAN.encode("cp1252")))


@pytest.mark.parametrize("data", ["a\nМолоко".encode("cp1251"), "é\n".encode() + b"caf\xe9"])
def test_other_code_pages_are_not_guessed(data):
    with pytest.raises(SellbyError, match=r"line 2 is not UTF-8.*--encoding"):
        decode(data)


def test_a_named_encoding():
    assert decode("Молоко".encode("cp1251"), "cp1251") == "Молоко"
    with pytest.raises(SellbyError, match="unknown encoding 'zip'"):
        decode(b"a", "zip")


@pytest.mark.parametrize("block", [1, 20, 1000])
def test_a_faulty_line_harms_no_other_and_rows_keep_their_numbers(save, monkeypatch, block):
    monkeypatch.setattr(delimited, "BLOCK", block)
    lines = [
        "A title",
        "id,name,cost",
        '1,"two\nlines, ""quoted""",1',
        "",
        "2,short",
        '3,"unclosed,3',
        "4,long,4,5",
        '5,"fine",5',
        '6,12" pizza,6',
    ]
    _, chunk = read(save("\n".join(lines)))
    assert chunk.rows.tolist() == [3, 5, 6, 7, 8, 9]
    assert chunk.cells["cost"].to_pylist() == ["1", None, "3", "4,5", "5", "6"]
    assert chunk.cells["name"].to_pylist()[::5] == ['two\nlines, "quoted"', '12" pizza']
    assert list(chunk.problems) == [1, 3]
    assert chunk.problems[1] == "the header has 3 cells, and this row 2"


def test_a_faulty_json_line_costs_its_row(save):
    lines = ['{"id": 1}', '{"id": 2', "[3]", '{"id": 4, "id": 5}', '{"id": 6, "cost": NaN}']
    table, chunk = read(save("\n".join(lines), "table.jsonl"))
    assert list(chunk.problems) == [1, 2, 3]
    assert table.numbers(chunk, "cost")[1] == {4: "cost must be a finite number, not 'NaN'"}


def test_json_columns_that_change_type_or_come_late(save, monkeypatch):
    monkeypatch.setattr(records, "CELLS_PER_CHUNK", 1)
    rows = [{"id": 10**20, "cost": 1}, {"id": "b", "cost": 1.5}, {"cost": "?", "tags": ["x"]}]
    _, chunk = read(save(json.dumps(rows), "table.json"))
    frame = to_frame(chunk.cells)
    assert frame["id"].tolist()[:2] == [str(10**20), "b"]
    assert frame["cost"].tolist() == [1, 1.5, "?"]
    assert chunk.cells["tags"].to_pylist() == [None, None, '["x"]']


def test_columns_without_a_name_of_their_own_are_kept(save):
    table, _ = read(save(",id,note,note,,note_2\n0,a,b,c,,d\n"))
    assert table.columns == ["column_1", "id", "note", "note_3", "note_2"]


def test_chunks_start_anywhere(save):
    table, _ = read(save("id\n" + "\n".join("abcdefg")))
    chunks = [(c.rows.tolist(), c.cells["id"].to_pylist()) for c in table.chunks(3, start=2)]
    assert chunks == [([4, 5, 6], ["c", "d", "e"]), ([7, 8], ["f", "g"])]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("t.csv", " \n", "empty"),
        ("t.csv", gzip.compress(b"id", mtime=0)[:-9], "cannot be unpacked"),
        ("t.csv", b"\x01\x02\x03abc", "binary"),
        ("t.csv", "id,cost\n" + "x" * 1_000_001 + ",1", "characters in row 2, id"),
        ("t.csv", "id,cost\n" + "x" * 10_000_000, "characters in a line"),
        ("t.csv", "id" + ",x" * 20_000, "columns: more than"),
        ("t.json", '[{"id": 1},', "not valid JSON"),
        ("t.json", "[" * 100_000, "not valid JSON"),
        ("t.json", "[]", "no row"),
        ("t.json", '[{"id": "\\ud800"}]', "not valid Unicode"),
        ("t.xls", b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
        ("t.xlsx", b"PK\x03\x04 and no more", "damaged"),
        ("t.parquet", b"PAR1 and no more", "damaged"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_unreadable_files_are_refused_by_name(save, name, content, cause):
    with pytest.raises(SellbyError, match=f"{name}: .*{cause}"):
        read(save(content, name))


def test_an_oversized_file_is_refused_unread(save, monkeypatch):
    monkeypatch.setattr("sellby.tables.reading.MAX_BYTES", limits.MAX_COLUMNS)
    with pytest.raises(SellbyError, match="bytes in the file: more than the limit of 16,384"):
        read(save(CLEAN * 1000))
