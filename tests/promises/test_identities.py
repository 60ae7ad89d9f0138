"""A store knows desim's own objects by what they state, and not by how their code is written."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import desim
from desim import distributions, models
from desim.execution.store.fingerprint import Fingerprints, plan_settings
from desim.execution.store.released import HASHERS
from desim.sources.base import Plan
from desim.sources.functions import as_source
from desim.sources.identity import REVISIONS

RECORD = Path(__file__).with_name("revisions.json")
SETTINGS = {
    "mm1": [{"discipline": "random", "initial": 2, "capacity": 4}, {"discipline": "lifo"}],
    "mmc": [{"servers": 3, "customers": 20}],
    "bank": [{"separate_lines": True}, {"separate_lines": True, "jockeying": False}],
    "inventory": [{"review": "position", "lead_time": (1, 3), "review_period": 0.5}],
    "ar": [{"start": 0}],
    "arma": [{"phi": [0.5, 0.2], "start": 1}],
}
FAMILIES = [
    *(distributions.exponential(1.0), distributions.erlang(2, 1.0), distributions.gamma(2.5, 0.5)),
    *(distributions.hyperexponential(1.0, 2.0), distributions.uniform(0, 2)),
    *(distributions.triangular(0, 1, 3), distributions.normal(9, 1), distributions.lognormal(1, 1)),
    *(distributions.weibull(2.0), distributions.poisson(3.0), distributions.bernoulli(0.5)),
    *(distributions.discrete({1: 0.3, 2: 0.7}), distributions.constant(1.0)),
    distributions.empirical([0.5, 1.0, 2.0], interpolate=True),
]
NETWORK = desim.Network(
    {"a": desim.Station(FAMILIES[0], servers=2, label="A"), "b": desim.Station(1, capacity=2)},
    arrivals=desim.VaryingArrivals({0: 1.0, 10: 0.5}, period=20),
    routing={"a": {"b": 0.5, "exit": 0.5}},
    stop_after={"response": 20},
)
DIGESTS = """5de18cef 7fcf55a6 73ce2f59 69bb713b 95d41781 055ccda3 09f93970 e2931a4a 32a951ca
9f57e9a6 cb37afc9 241c90c0 4ade7cea b96ad301 02282dc4 88eaffd3 9fe4ec80"""

pytestmark = pytest.mark.filterwarnings("ignore::desim.StatisticalWarning")


@desim.model
def shop(env, service=FAMILIES[0]):
    till, work = env.resource("till", uptime=9, repair=1), env.stream("work").sample(service)
    gap = env.stream("gaps").exponential(2.0)
    while True:
        yield env.timeout(gap())
        env.process(till.use(work()))


def means(model, until=40):
    """By output, for a seed."""
    options = {} if model.name == "reliability" else {"until": until}
    return {
        x: y.value for x, y in desim.replicate(model, replications=2, seed=1, **options).items()
    }


def numbers(name):
    if name.startswith("models."):
        model = getattr(models, name.removeprefix("models."))
        return [means(model(**each)) for each in [{}, *SETTINGS.get(model.name, ())]]
    if name in ("Model", "Network"):
        return [means(shop if name == "Model" else NETWORK)]
    [family] = [each for each in FAMILIES if each.kind == name]
    draw = desim.Environment(seed=1).stream("draws").sample(family)
    return [{"mean": sum(draw() for _ in range(50)) / 50}]


REVISED = [
    *(f"models.{x}" for x in models.__all__),
    *(x.kind for x in FAMILIES),
    "Model",
    "Network",
]


@pytest.mark.parametrize("name", REVISED)
def test_numbers_change_only_with_a_new_revision(name):
    """After raising one in sources/identity.py, run this file as a script to record its numbers."""
    recorded = json.loads(RECORD.read_text())[f"{name} {REVISIONS.get(name, 1)}"]
    assert numbers(name) == [pytest.approx(each, rel=1e-9) for each in recorded]


def test_every_revision_is_of_something_public():
    assert set(REVISIONS) <= set(REVISED)


def test_stated_identities_keep_their_digests():
    """These hold no bytecode, so they are the same on every Python."""
    stated = [NETWORK, models.mm1(), models.bank(3), *map(models.ggc, FAMILIES)]
    assert [Fingerprints().of(each).digest[:8] for each in stated] == DIGESTS.split()


def digests():
    """Under today's format and the released ones, for models and for functions that hold them."""
    held = [NETWORK, shop, *(getattr(models, name) for name in models.__all__), models.bank(3)]
    sources = [*held, *(as_source(lambda seed, each=each: 0) for each in held)]
    sources.append(as_source(lambda seed: [FAMILIES, desim.Station, distributions.gamma]))
    kinds = Fingerprints(), *map(Fingerprints, HASHERS)
    assert Path(desim.__file__).parents[1] == Path.cwd()
    settings = plan_settings(Plan(1, until=5))
    return [settings, *(kind.of(each).digest for kind in kinds for each in sources)]


def test_rewriting_private_code_changes_no_digest(tmp_path):
    package = Path(desim.__file__).parent
    copy = Path(shutil.copytree(package, tmp_path / "desim", ignore=lambda *_: ["__pycache__"]))
    folders = [copy / each for each in ("models", "network", "modeling/randomness")]
    text = "".join(x.read_text(encoding="utf-8") for each in folders for x in each.glob("*.py"))
    classes = [*re.findall(r"^class (_\w+)", text, re.M), "Blueprint", "Probe", "Recipe"]
    edits = [
        # A field with a default, after the last one.
        *(
            (
                rf"(?s)(^class {name}\b.*?^    \w+: [^\n]*\n)(?=\n+(    def|    @|@|class))",
                r"\1    added: int = 0\n",
            )
            for name in ("Blueprint", "Probe", "Station", "Plan")
        ),
        (r"(?s)(^def (mm1|bank|inventory)\(.*?)(^\) ->)", r"\1    added: int = 0,\n\3"),
        (r"^    return (?=_single|_Bank|Inventory)", "    unused = 1\n    return "),
        (rf"\b({'|'.join(classes)})\b", r"\1Renamed"),
        (r"\bdesim\.network\.station\b", "desim.network.moved"),
    ]
    files = [x for x in copy.rglob("*.py") if x.name != "released.py"]
    texts = {each: each.read_text(encoding="utf-8") for each in files}
    for pattern, replacement in edits:
        edited = {x: re.sub(pattern, replacement, text, flags=re.M) for x, text in texts.items()}
        assert edited != texts, pattern
        texts = edited
    for file, text in texts.items():
        file.write_text(text.replace('"network.station"', '"network.moved"'), encoding="utf-8")
    (copy / "network/station.py").rename(copy / "network/moved.py")
    script = f"import runpy; print(*runpy.run_path({__file__!r}, run_name='copy')['digests']())"
    printed = [
        subprocess.check_output([sys.executable, "-c", script], cwd=each.parent)
        for each in (package, copy)
    ]
    assert printed[0] == printed[1]


if __name__ == "__main__":
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    for name in REVISED:
        record.setdefault(f"{name} {REVISIONS.get(name, 1)}", numbers(name))
    lines = [f"{json.dumps(key)}: {json.dumps(each)}" for key, each in record.items()]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
