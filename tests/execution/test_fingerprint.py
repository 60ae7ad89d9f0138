import functools
import sys
import textwrap
import types

import numpy as np
import pandas as pd
import pytest

import desim
from desim.execution.store.fingerprint import Fingerprints, changes
from desim.sources.functions import as_source

MODEL = """
import dataclasses, enum, functools, logging, random, threading
import numpy as np, pandas as pd, scipy.stats
import desim

RATE = 0.5
UNUSED = 1
TABLE = np.arange(5000.0)
FRAME = pd.DataFrame({"ward": ["a", "b"], "beds": [10, 20]})
NAMES = {"ann", "bo", "cy", "di"}
STAY = scipy.stats.gamma(2.5)
GAP = desim.distributions.exponential(mean=7)
LOCK, LOG, RNG = threading.Lock(), logging.getLogger("x"), random.Random()
calls, tally, count = [], {"n": 0}, 0

class Shift(enum.Enum):
    DAY = 8

@dataclasses.dataclass
class Ward:
    "A ward."
    beds: int = 12
    @property
    def free(self):
        return self.beds - 3

@functools.cache
def helper(x, power=2):
    return x ** power if x else helper(x + 1)

def scaled(by):
    return lambda x: x * by

double = scaled(2.0)
shifted = functools.update_wrapper(functools.partial(helper, power=4), helper)

def model(seed, beds=3):
    "The model."
    global count
    count += 1
    tally["n"] += 1
    calls.append(seed)
    RNG.seed(seed)
    class Patient:
        "A patient."
    try:
        x = RNG.random() * RATE + TABLE[2500] + FRAME.beds.sum() + len(NAMES)
        y = STAY.rvs() + GAP.mean + Shift.DAY.value + Ward().free
    except KeyError:
        LOG.info(LOCK)
    if "p" in {"p", "q", "r"}:
        return helper(x) + double(y) + shifted(x) + np.sqrt(x)
"""


def print_of(text, file="model.py"):
    module = sys.modules["ward_model"] = types.ModuleType("ward_model")
    try:
        exec(compile(textwrap.dedent(text), file, "exec"), vars(module))
        return Fingerprints().of(as_source(module.model))
    finally:
        del sys.modules["ward_model"]


def edited(old, new):
    assert old in MODEL
    return MODEL.replace(old, new)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("RATE = 0.5", "RATE = 0.6", "RATE is 0.6 and was 0.5"),
        ("beds=3", "beds=4", "parameter beds is 4 and was 3"),
        ("UNUSED = 1", "UNUSED = 2", None),
        ("NAMES = ", "TABLE[2500] = 0; NAMES = ", "TABLE changed"),
        ("[10, 20]", "[10, 21]", "FRAME changed"),
        ('["a", "b"]', '["a", "c"]', "FRAME changed"),
        ('"di"', '"do"', "NAMES changed"),
        ("gamma(2.5)", "gamma(2.6)", "STAY changed"),
        ("gamma(2.5)", "lognorm(2.5)", "STAY changed"),
        ("mean=7", "mean=8", "GAP changed"),
        ("DAY = 8", "DAY = 9", "Shift.DAY changed"),
        ("int = 12", "int = 13", "Ward.beds is 13 and was 12"),
        ("beds - 3", "beds - 4", "the code of free changed"),
        ("x ** power", "x * power", "the code of helper changed"),
        ("power=2", "power=3", "a default value of helper changed"),
        ("power=4", "power=5", "shifted changed"),
        ("scaled(2.0)", "scaled(3.0)", "by is 3.0 and was 2.0"),
        ("np.sqrt", "np.exp", "the code of model changed"),
        ("KeyError", "IndexError", "the code of model changed"),
        ("len(NAMES)", "len(calls)", "calls is new"),
        ("    try:\n", "\n    # A comment.\n    pass\n    try:\n", None),
        ("import desim\n", "import desim\n\n\n\n", None),
        ('    "The model."\n', "", None),
        ('"A patient."', '"Someone ill."', None),
        ('"A ward."', '"Some beds."', None),
        ("helper(x) + double(y)", "(helper(\n  x\n) +\n double(y))", None),
        ('[], {"n": 0}, 0', '[1], {"n": 5}, 9', None),
    ],
)
def test_edits_are_noticed_exactly_when_they_matter(old, new, message):
    before, after = print_of(MODEL), print_of(edited(old, new), "moved.py")
    assert (before.digest != after.digest) == (message is not None)
    found = changes(before.parts, after.parts)
    assert message in found if message else not found


def test_the_print_is_the_same_in_every_process(write, python):
    show = """
from desim.execution.store.fingerprint import Fingerprints
from desim.sources.functions import as_source
print(Fingerprints().of(as_source(model)).digest)
"""
    write("ward_model.py", MODEL + show)
    process = python("-c", "import ward_model", PYTHONHASHSEED="12345")
    assert process.communicate(timeout=120)[0].strip() == print_of(MODEL).digest


@pytest.mark.parametrize(
    "model",
    [
        "import ward_config\ndef model(seed): return ward_config.rate()",
        "from ward_config import rate\ndef model(seed): return rate()",
        "import ward_config\ndef model(seed): return getattr(ward_config, 'RATE')",
        "def model(seed):\n    from ward_config import rate\n    return rate()",
    ],
)
def test_a_change_in_a_sibling_module_is_noticed(write, monkeypatch, tmp_path, model):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def with_config(first_line):
        write("ward_config.py", f"{first_line}\ndef rate(): return RATE")
        try:
            return print_of(model).digest
        finally:
            sys.modules.pop("ward_config", None)

    assert with_config("RATE = 1") == with_config("\nRATE = 1  # Each day.")
    assert with_config("RATE = 1") != with_config("RATE = 2")


def test_the_text_of_a_global_is_not_kept():
    found = print_of("KEY = 'hunter2'\ndef model(seed): return len(KEY)")
    assert "KEY" in found.parts
    assert "hunter2" not in str(found)


def test_data_too_deep_to_follow_is_refused():
    text = "x = None\nfor _ in range(5000): x = [x]\ndef model(seed): return len(x)"
    with pytest.raises(ValueError, match="nested too deeply"):
        print_of(text)


def digest_holding(value):
    return Fingerprints().of(as_source(lambda seed, held: 0, {"held": value})).digest


def ranks(*order, ordered=True):
    return pd.Categorical(["a", "b"], order, ordered=ordered)


def days(**options):
    return pd.date_range("2024-01-01", periods=2, **options)


def pandas_objects():
    """Many have the same values as another, and no two are the same."""
    pair = {"a": [1, 2]}
    columns = [
        *(ranks("a", "b"), ranks("b", "a"), ranks("a", "b", "c"), ranks("a", "b", ordered=False)),
        *(pd.Index(["a", "b"], dtype=each) for each in (object, "string")),
        *(pd.Index([1, 2], dtype=x) for x in ("int64", "Int64", "int64[pyarrow]", "category")),
        *(pd.array([2**60 + each, None], dtype="Int64") for each in (0, 1)),
        *(days(tz="UTC"), days(tz="UTC").tz_convert("Asia/Seoul"), days()),
        *(pd.period_range("2024", periods=2, freq=each) for each in "DM"),
        *(pd.interval_range(0, 2, closed=each) for each in ("left", "right")),
    ]
    levels = [pd.MultiIndex([x, [1]], [[x.index("a")], [0]]) for x in (["a", "b"], ["b", "a"])]
    return [
        *columns,
        *map(pd.Series, columns),
        *(pd.Series([0, 0], index=each) for each in columns),
        *(pd.DataFrame({"a": each}) for each in columns),
        *(pd.DataFrame([[0, 0]], columns=each) for each in columns),
        *(pd.DataFrame(index=each) for each in columns),
        pd.DataFrame(pair).rename_axis(columns="wards"),
        pd.DataFrame(pair).rename_axis(index="wards"),
        *(pd.Series([1], index=["columns"]), pd.Series([1], index=["columns"], name="n")),
        *(days(freq="B"), pd.DatetimeIndex(days().tolist())),
        *(*levels, levels[0].set_names(["ward", "bed"])),
        *(pd.Timestamp(0, tz=each) for each in (None, "UTC", "Asia/Seoul")),
        *(pd.arrays.SparseArray([0, 1], fill_value=each) for each in (0, 1)),
        *(np.ma.array([1, 2], mask=each) for each in ([0, 0], [0, 1])),
    ]


def test_the_whole_kind_of_a_pandas_object_is_seen():
    digests = list(map(digest_holding, pandas_objects()))
    assert len(set(digests)) == len(digests)
    used = pandas_objects()
    [repr(each) for each in used if hasattr(each, "to_numpy")]  # It fills their caches.
    assert list(map(digest_holding, used)) == digests


def test_how_a_table_was_put_together_is_not_seen():
    grown = pd.DataFrame({"a": [1.0, 2.0]})
    grown["b"] = [3.0, 4.0]
    at_once = pd.DataFrame(np.array([[1.0, 3.0], [2.0, 4.0]]), columns=["a", "b"])
    assert digest_holding(grown) == digest_holding(at_once)


@pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")
def test_a_result_counts_by_its_numbers_and_not_by_its_words():
    data = np.random.default_rng(1).gamma(2, size=50)
    fitted, reworded = desim.fit(data), desim.fit(data)
    reworded.reason = reworded.code = "In other words."
    assert digest_holding(fitted) == digest_holding(reworded) != digest_holding(desim.fit(data[1:]))


def test_a_wrapper_that_takes_a_canned_models_name_is_still_the_users_code():
    def wrapping(load):
        @functools.wraps(desim.models.mm1.__wrapped__)
        def model(**given):
            return desim.models.mm1(load)

        return Fingerprints().of(as_source(model)).digest

    assert wrapping(0.5) == wrapping(0.5) != wrapping(0.6)


ANNOTATED = """
import dataclasses, functools, typing, desim
if typing.TYPE_CHECKING:
    from wards import Ward

@dataclasses.dataclass
class Bed:
    ward: Ward = None
    def free(self, ward: Ward) -> Ward: ...

class Stay(typing.NamedTuple):
    ward: Ward = None

@functools.cache
def helper(ward: Ward): ...

@desim.model
def model(env: Ward, bed: Ward = Bed(), stay: Ward = Stay()):
    def patient(ward: Ward) -> Ward:
        return helper(1), functools.partial(Bed.free, 1)
"""


def test_an_annotation_may_name_what_only_a_type_checker_imports():
    # From Python 3.14 on, annotations are put off without being asked.
    text = ANNOTATED
    if sys.version_info < (3, 14):
        text = f"from __future__ import annotations{text}"
    assert print_of(text).digest == print_of(text).digest
    assert print_of(text).digest != print_of(text.replace("helper(1)", "helper(2)")).digest
