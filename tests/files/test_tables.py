import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamsketch.decode.batch import NO_TIME
from streamsketch.decode.columns import Condition, Number, Text
from streamsketch.errors import Problem
from streamsketch.files.rows import Dialect, split_rows

TABLE = 'id,name,price\n1,Café,2.5\n2,"a, ""b""",1200\n3,"two\nlines",\n'
EVENTS = [
    {"id": "1", "name": "Café", "price": "2.5"},
    {"id": "2", "name": 'a, "b"', "price": "1200"},
    {"id": "3", "name": "two\nlines", "price": ""},
]
FIELDS = [Text(("id",)), Text(("name",)), Number("price")]
SEMICOLONS = 'id;name;price\n1;Café;2,50\n2;"a, ""b""";1.200\n3;"two\nlines";\n'
SAVED_AS = {
    "plain": TABLE,
    "mark": "\ufeff" + TABLE,
    "utf-16": TABLE.encode("utf-16"),
    "cp1252": TABLE.encode("cp1252"),
    "old mac": TABLE.replace("\n", "\r"),
    "semicolons": SEMICOLONS,
    "declared": "sep=;\n" + SEMICOLONS,
    "tabs": 'id\tname\tprice\n1\tCafé\t2.5\t\t\n2\t"a, ""b"""\t1,200\n3\t"two\nlines"\n',
    "title": "Sales, March\n\n" + TABLE,
    "padded title": "Sales,,\nExported:,today,\n,,\n" + TABLE,
    "empty rows": TABLE.replace("\n2", "\n\n,,\n  \n2") + ",,\n\x1a",
    "trailing separators": TABLE.replace("price\n", "price,\n").replace("2.5", "2.5,,"),
    "spaces": 'id , name , price\n 1, Café , 2.5\n2, "a, ""b""" , 1200.0\n3, "two\nlines",\n',
    "backslashes": TABLE.replace('""b""', '\\"b\\"'),
    "joined": TABLE.replace("\n2", "\n\ufeffid,name,price\n2"),
    "money": TABLE.replace("2.5", "$2.50").replace("1200", '"$1,200.00"'),
}


@pytest.mark.parametrize("name", ["sales.CSV", "sales"])
@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_a_table_as_people_save_it(content, name, read):
    found = read(content, name, FIELDS)
    assert (found.events, found.rejects) == (EVENTS, {})


@pytest.mark.parametrize("way", ["plain", "title", "padded title", "declared"])
def test_the_header_is_found_with_no_field_named(way, read, replayed):
    assert read(SAVED_AS[way], "a.csv").events == replayed("a.csv") == EVENTS


def test_a_column_answers_to_its_name_in_any_case_and_spacing(read):
    columns = [Text(("customer_id",)), Condition("UnitPrice > 1"), Text(("a",))]
    found = read("Customer ID,UNIT PRICE,A,a,a,,Time\n1,2,3,4,5,6,7\n", "a.csv", columns, time="time")
    assert list(found.events[0]) == ["customer_id", "UnitPrice", "A", "a", "a_5", "column6", "time"]


@pytest.mark.parametrize("rows", ["ham\thello\nspam\tbuy\nham\tbye\n", "1\ta\n2\tb\n3\tc\n"])
def test_a_table_with_no_header(rows, read):
    cells = [row.split("\t") for row in rows.splitlines()]
    assert read(rows).events == [{"column1": a, "column2": b} for a, b in cells]
    for text in (rows, "X\tY\n" + rows):
        assert read(text, columns=("x", "y")).events == [{"x": a, "y": b} for a, b in cells]


def test_items_keep_their_spelling_but_for_a_zero_fraction(read):
    found = read("zip,version,user,bot\n007,1.10,17850.0,TRUE\n010,2.1,,False\n", "a.csv")
    assert [list(event.values()) for event in found.events] == [
        ["007", "1.10", "17850", "true"],
        ["010", "2.1", "", "false"],
    ]


def test_rows_that_are_not_data_are_rejected_by_line(read):
    rows = [
        "item,size,kg",
        "-,cm,kg",
        "a,1,2",
        "b,1,2,3",
        '"c,1,2,3',
        '5" mug,1,2',
        "(3 rows)",
        "d,1,2",
        "Total,3,6",
    ]
    found = read("\n".join(rows), "a.csv")
    assert [event["item"] for event in found.events] == ["a", '5" mug', "d"]
    assert (found.lines, list(found.rejects)) == ([3, 6, 8], [2, 4, 5, 7, 9])


def test_quotes_in_tab_separated_text_are_text(read):
    texts = ['"Hi" she said', '"open', "plain", 'closed"']
    assert [e["text"] for e in read("n\ttext\n" + "".join(f"1\t{text}\n" for text in texts)).events] == texts


@given(
    st.lists(st.lists(st.text('a,;"\n\r é').map(str.strip), min_size=2, max_size=3), max_size=6),
    st.integers(1, 4),
)
def test_rows_are_those_that_were_written_wherever_blocks_end(rows, step):
    csv.writer(written := io.StringIO()).writerows(rows)
    lines = io.StringIO(written.getvalue(), newline="\n").readlines()
    texts = ["".join(lines[start : start + step]) for start in range(0, len(lines), step)]
    assert [
        cells for part in split_rows(map(str.encode, texts), Dialect(",")) for cells in part.cells
    ] == rows


@pytest.mark.parametrize(
    ("text", "point", "comma"), [('a,n\nx,"1,234"', "1234", "1.234"), ("a;n\nx;1.234", "1.234", "1234")]
)
def test_a_decimal_mark_is_not_guessed(text, point, comma, read):
    with pytest.raises(Problem, match=r"line 2 of .*a\.csv, the n 1.234 .*`decimal`"):
        read(text, "a.csv", [Number("n")])
    assert [read(text, "a.csv", [Number("n")], decimal=mark).events[0]["n"] for mark in ".,"] == [
        point,
        comma,
    ]


def test_a_list_of_numbers_is_no_decimal_comma(read):
    found = read('ids,n\n"1,2",1.234\n', "a.csv", [Text(("ids",), split=","), Number("n")])
    assert found.events == [{"ids": "1,2", "n": "1.234"}]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Пётр", "cp1251"), ("山田太郎", "shift_jis"), ("Michał Wałęsa", "cp1250"), ("Zürich", "cp850")],
)
def test_a_code_page_that_is_not_western_must_be_named(name, encoding, read):
    content = f"id,name\n1,{name}\n".encode(encoding)
    with pytest.raises(Problem, match="`encoding`"):
        read(content, "a.csv")
    assert read(content, "a.csv", encoding=encoding).events == [{"id": "1", "name": name}]


@pytest.mark.parametrize("first", ["plain", "Zoë Zoë"])
def test_bytes_read_as_cp1252_are_reported(first, read, caplog):
    found = read(f"id,name\n1,{first}\n".encode() + b"2,Caf\xe9\n", "a.csv")
    assert [event["name"] for event in found.events] == [first, "Café"]
    assert "cp1252" in caplog.text


@pytest.mark.parametrize(
    "dates",
    [("01/02/2024", "13/02/2024"), ("2/1/2024", "2/13/2024"), ("20240201", "20240213"), ("45323", "45335.0")],
)
def test_a_file_shows_how_it_writes_dates(dates, read, blocks):
    lines = "".join(f'{{"t": "{date}"}}\n' for date in [dates[0]] * 3 + [dates[1]])
    table = "n,t\n" + f"1,{dates[0]}\n" * 3 + f"1,{dates[1]}\n"
    expected = [1706745600000] * 3 + [1707782400000]
    assert read(lines, time="t").times_ms == read(table, time="t").times_ms == expected


def test_dates_that_never_show_their_order_are_a_problem(read):
    with pytest.raises(Problem, match=r"'01/02/2024'.*`time_format`"):
        read("n,t\n1,01/01/2024\n1,01/02/2024\n", time="t")


@pytest.mark.parametrize(
    "text",
    [
        "price\n1,5\n2,25\n",
        "item price\na 1.5\nb 2.25\n",
        "Sales, March, 2024\nitem;price\na;1,5\nb;2,25\n",
        "Price\n\nitem,price\na,1.5\nb,2.25\n",
        " item | price \n------+-------\n a | 1.5\n b | 2.25\n(2 rows)\n",
        "| item | price |\n|---|--:|\n| a | 1.5 |\n| b | 2.25 |\n",
        "#Software: IIS\n#Fields: item price\na 1.5\n#Date: today\nb 2.25\n",
        "#fields\titem\tprice\n#types\tstring\tdouble\na\t1.5\nb\t2.25\n#close\tnow\n",
        '```csv\nitem,price\na,="1.5"\nb,2.25\n```\n',
        'item,price\na,1.5\nb,2.25\nc,"3',
    ],
)
def test_a_named_field_shows_how_a_table_is_written(text, read):
    assert [event["price"] for event in read(text, "export", [Number("price")]).events] == ["1.5", "2.25"]


def test_a_value_that_is_a_fields_name_is_no_header(read):
    assert len(read("role,page\nuser,a\nadmin,b\nuser,c\n", "a.csv", [Text(("user",))]).events) == 3


def test_date_and_time_in_two_columns(read):
    found = read("Date;Time\n13/02/2024;01:00\n01/02/2024;1:00 am\n01/02/2024;\n", time="date + time")
    assert found.times_ms == [1707786000000, 1706749200000, NO_TIME]
