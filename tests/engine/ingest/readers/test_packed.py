"""The compiled loop must change nothing but the time: not a value, a note, an error or a line number."""

import gzip
import hashlib
import random

import numpy as np
import pytest

from engine.errors import InputError
from engine.ingest.readers import delimited, packed, table, text
from tests.support.files import read
from tests.support.surveys import load

FIELDS = [
    *("", " ", "NA", "N/A", "nan", ".", ",", "-", "-.", ".a", "TRUE", "Total", "id", "NAP", "é", "\xa07", "−3", "٣"),
    *("-0", "007", "1.", ".5", "-.5", "+4", " 8", "8 ", "1e3", "1e99", "1_0", "1-2", "1.2.3", "1.0", "12,5", "1,"),
    *("1.234", "1,234", "1,234.5", "1 234", "9007199254740993", "123456789012345678901234", "0.30000000000000004"),
    *('"5"', '""', '"NA"', '"1,5"', '"a;b,c"', '"a""b"', '"' * 4, '" 6"', ' "7" ', '"7"x', 'a"b', '"', '"a\nb"', "\0"),
]


def hostile_file(rng):
    """Bytes, and the keys to read them with."""
    delimiter, keys = rng.choice(",,;\t|"), {}
    mark = rng.choice("." if delimiter == "," else ".,")
    header = ["id", "g", "x", "y", rng.choice(["z", "z", "z", "2019", '"z\nz"'])]
    rows = [
        [str(row), rng.choice(["1", "02", "b"]), str(rng.randint(-9, 99)), f"{rng.uniform(-9, 9):.{row % 3}f}", "3"]
        for row in range(rng.randint(25, 70))
    ]
    for row in rows:
        row[3] = row[3].replace(".", mark)
    for _ in range(rng.choice([0, 1, 2, 6])):
        rng.choice(rows)[rng.choice([0, 1, 1, 2, 3, 4])] = rng.choice(FIELDS)
    odd_rows = [[], [""] * 5, [" "] * 5, header, ["1"] * 4, ["1"] * 6, [*"11111", ""], ["Total", *"1111"], ["Note"]]
    for _ in range(rng.choice([0, 0, 1, 2])):
        rows.insert(rng.choice([rng.randrange(len(rows)), len(rows)]), rng.choice(odd_rows))
    above = rng.choice([[]] * 5 + [["A title", ""], [f"sep={delimiter}"]])
    for key, value in (("skip_repeated_headers", True), ("footer_rows", rng.choice([0, 1, 24])), ("decimal", mark)):
        if rng.random() < 0.2:
            keys[key] = value
    if rng.random() < 0.1:
        keys["header_line"] = len(above) + 1
    end, more = rng.choice(["\n", "\n", "\r\n", "\r"]), delimiter * (rng.random() < 0.05)
    written = end.join([*above, *(delimiter.join(row) + more for row in [header, *rows])]) + rng.choice([end, ""])
    content = written.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]), "replace")
    return gzip.compress(content) if rng.random() < 0.1 else content, keys


def outcome(path, keys):
    try:
        found, source = read(path, ["id", "g"], ["x", "y"], **keys)
        lines = [line for batch in source.batches(["id"], ["id"]) for line in batch.lines]
    except InputError as error:
        return str(error)
    return repr(found), source.notes, lines


@pytest.mark.parametrize("seed", range(3))
def test_hostile_files_are_read_as_they_are_row_by_row(tmp_path, monkeypatch, seed):
    rng, path, taken, read_whole = random.Random(seed), tmp_path / "a.csv", [], 0
    monkeypatch.setattr(delimited, "cut", lambda *given: taken.append(packed.cut(*given)) or taken[-1])
    for _ in range(150):
        content, keys = hostile_file(rng)
        path.write_bytes(content)
        monkeypatch.setattr(table, "BATCH_FIELDS", rng.choice([10, 35, 100]))
        monkeypatch.setattr(text, "BLOCK", rng.choice([40, 300, 5000]))
        quick = outcome(path, keys)
        with monkeypatch.context() as careful:
            careful.setattr(delimited.Delimited, "_batches", table.Table._batches)
            assert quick == outcome(path, keys), (content, keys)
        read_whole += not isinstance(quick, str)
    assert 30 < read_whole < 130
    assert taken.count(None) > 20
    assert len(taken) - taken.count(None) > 200


def test_numbers_have_the_bits_that_float_gives():
    rng = random.Random(0)
    written = ["-0", "-0.0", "999999999999999", ".000000000000001"]
    for _ in range(5000):
        digits = "".join(rng.choices("0123456789", k=rng.randint(1, 15)))
        point = rng.randint(0, len(digits))
        written.append(f"{rng.choice(['', '-'])}{digits[:point]}.{digits[point:]}")
    (_, column), _ = packed.cut("".join(f"1,{x}\n" for x in written).encode(), ",", "ab", len(written), 0, 99)
    assert column.numbers.tobytes() == np.array(list(map(float, written))).tobytes()
    assert list(column[3:9]) == written[3:9]


@pytest.mark.parametrize("last", [7, 40_000, 0.25])
def test_a_late_weight_that_needs_more_than_16_bits_changes_no_earlier_one(monkeypatch, last):
    monkeypatch.setattr(table, "BATCH_FIELDS", 60)
    replicates = np.random.default_rng(0).integers(-5, 90, (80, 4)).astype(float)
    replicates[-1, -1] = last
    columns = {"w": np.arange(80) % 40, "g": np.arange(80) % 2} | {f"r{r + 1}": replicates[:, r] for r in range(4)}
    survey = load(columns, {"method": "sdr", "weight": "w", "replicates": "r{1..4}"}, {"g": {}}).survey
    np.testing.assert_array_equal(survey.replicates, replicates[columns["w"] > 0])


def test_a_records_key_is_the_hash_of_its_identifier():
    ids = [f"{number:05}" for number in range(600)]  # among so many, some hashes end in a zero byte
    columns = {"id": ids, "w": np.ones(600), "g": np.arange(600) % 2, "psu": np.arange(600) % 4}
    survey = load(columns, {"method": "jk1", "weight": "w", "psu": "psu"}, {"g": {}}, record_id="id").survey
    assert survey.key.tobytes() == b"".join(hashlib.blake2b(code.encode(), digest_size=8).digest() for code in ids)
