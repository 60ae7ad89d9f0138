"""A damaged store gives the right answer, or says that it is damaged.

small.db was written by running this file as a script on the release 41fb3cd. With DESIM_EVERY_BIT
set, the test flips every bit of each store, which takes many minutes.
"""

import collections
import faulthandler
import os
import random
import re
import shutil
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path

import pytest

import desim

RELEASED = Path(__file__).with_name("small.db")
FLIPS, MOST_SECONDS = 200, 120
REFUSAL = "is damaged|is not a desim store"

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::desim.StatisticalWarning")


def study(count, rate=0.5, **options):
    """A canned model has the same fingerprint on every Python."""
    model = desim.models.mm1(rate, customers=3)
    return desim.replicate(model, replications=count, engine="simpy", **options)


def write(path):
    for count in (2, 3, 4):
        study(count, seed=7, store=path)
    study(2, rate=0.9, seed=7, store=path)
    # Small pages leave few bytes unused.
    run_sql(path, "PRAGMA page_size = 512", "VACUUM")


def run_sql(path, *statements):
    with closing(sqlite3.connect(path, isolation_level=None)) as sql:
        return [sql.execute(each).fetchall() for each in statements][-1]


@pytest.fixture(params=["new", "released"])
def path(request, tmp_path):
    if request.param == "released":
        return Path(shutil.copy(RELEASED, tmp_path / "released.db"))
    write(tmp_path / "new.db")
    return tmp_path / "new.db"


@pytest.fixture(autouse=True)
def _time_limit():
    faulthandler.dump_traceback_later(MOST_SECONDS, exit=True, file=2)
    yield
    faulthandler.cancel_dump_traceback_later()


def values(path):
    table = desim.Store(path).replications()
    return table.index.tolist(), table.to_numpy().tobytes(), table.columns.tolist()


def listed(path):
    return desim.Store(path).studies().to_dict()


def resumed(path):
    return study(5, store=path, seed=7).to_dict()


def outcome(read, path, right):
    try:
        found = read(path)
    except ValueError as error:
        return "refused" if re.search(REFUSAL, str(error)) else repr(error)
    return "right" if found == right else "wrong"


def unguarded(path):
    """Where format 1 has text that only describes a study, with nothing to check it against."""
    described = "SELECT model, parameters, started FROM studies"
    rows = run_sql(path, f"{described} UNION SELECT outputs, outputs, outputs FROM blocks")
    found = [re.finditer(re.escape(x.encode()), path.read_bytes()) for row in rows for x in row]
    return {place for each in found for match in each for place in range(*match.span())}


def test_a_flipped_bit_gives_the_right_answer_or_an_error(path, tmp_path):
    whole, copy = path.read_bytes(), tmp_path / "flipped.db"
    right = {values: values(path), listed: listed(path), resumed: resumed(None)}
    excused = unguarded(path) if path.stem == "released" else set()
    bits = range(8 * len(whole))
    if "DESIM_EVERY_BIT" not in os.environ:
        bits = random.Random(1).sample(bits, FLIPS)
    seen = collections.defaultdict(list)
    for bit in bits:
        faulthandler.dump_traceback_later(MOST_SECONDS, exit=True, file=2)
        flipped = bytearray(whole)
        flipped[bit // 8] ^= 1 << bit % 8
        copy.write_bytes(flipped)
        for read in right:
            found = outcome(read, copy, right[read])
            is_excused = found == "wrong" and read is not resumed and bit // 8 in excused
            seen[read.__name__, "unguarded" if is_excused else found].append(bit)
    print({key: len(bits) for key, bits in seen.items()})
    assert {x: seen[x] for x in seen if x[1] not in ("right", "refused", "unguarded")} == {}
    assert all(seen[read.__name__, x] for read in right for x in ("right", "refused"))


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE blocks SET start = 1 WHERE start = 2",
        "UPDATE blocks SET start = -2 WHERE start = 2",
        "UPDATE blocks SET start = 1 << 62 WHERE start = 2",
        "UPDATE blocks SET start = 'two' WHERE start = 2",
        "UPDATE blocks SET start = 2.5 WHERE start = 2",
        "UPDATE blocks SET count = 0, data = x'', checksum = 0 WHERE start = 2",
        "UPDATE blocks SET outputs = '3'",
        """UPDATE blocks SET outputs = '["wait", "wait", "queue"]'""",
        "UPDATE blocks SET data = zeroblob(length(data))",
        "UPDATE details SET start = 1 WHERE start = 2",
        "UPDATE details SET slices = '7'",
        "UPDATE studies SET stream_seed = '8'",
        "UPDATE studies SET seed = '8'",
        "UPDATE studies SET settings = '[]'",
        "UPDATE studies SET parts = 'null'",
        "UPDATE seeds SET seed = 'seven'",
        "ALTER TABLE blocks RENAME COLUMN count TO total",
        "DROP TABLE seeds",
        "PRAGMA user_version = 0",
    ],
)
def test_rows_that_cannot_be_right_are_refused(change, path):
    run_sql(path, change)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="is damaged"):
        resumed(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE blocks SET start = 4 WHERE start = 3",
        "UPDATE blocks SET outputs = replace(outputs, 'wait', 'vait') WHERE start = 2",
        "UPDATE blocks SET outputs = replace(outputs, 'wait', 'vait')",
        "UPDATE details SET names = replace(names, 'count:', 'coult:') WHERE start = 2",
        "UPDATE details SET names = replace(names, 'end:', 'fault:')",
    ],
)
def test_damage_that_only_a_rerun_shows_changes_no_answer(change, tmp_path):
    run_sql(path := shutil.copy(RELEASED, tmp_path), change)
    for _ in range(2):
        assert resumed(path) == resumed(None)
        pooled = {"outputs": "wait:pooled", "seed": 7}
        assert study(5, store=path, **pooled).to_dict() == study(5, **pooled).to_dict()


def test_a_moved_block_stays_in_doubt_when_the_gap_before_it_is_filled(tmp_path):
    run_sql(path := shutil.copy(RELEASED, tmp_path), "UPDATE blocks SET start = 6 WHERE start = 3")
    for count in (6, 8):
        assert study(count, store=path, seed=7).to_dict() == study(count, seed=7).to_dict()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write(RELEASED)
