import dataclasses
import html
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

import desim
from desim.reporting.document import Document, Table
from desim.reporting.page import render_fragment, render_page, write_page

NAME = '<u id="x">대기 $x^$ &lt;'
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def page(document_about):
    document = document_about(NAME)
    wide = Table([f"column {k}" for k in range(14)], [["x" * 200, *["1,234.5"] * 13]])
    document = dataclasses.replace(document, tables=[*document.tables, wide], call="y" * 300)
    return render_page(document, f"desim replicate '{NAME}'")


def test_the_page_has_every_part_with_names_as_text(page):
    parsed = Parsed(page)
    assert "u" not in parsed.tags
    assert parsed.tags.count("svg") == 14
    for part in ("{} is 9.02.", "Ran {}.", "Doubt {}.", "desim replicate '{}'"):
        assert part.format(NAME) in parsed.texts
    assert desim.__version__ in parsed.texts


def test_the_page_refers_to_nothing_outside_itself(page):
    parsed = Parsed(page)
    assert not {"script", "link", "iframe"} & set(parsed.tags)
    targets = [value for name, value in parsed.attributes if name.endswith(("href", "src"))]
    targets += re.findall(r"url\((.*?)\)", page)
    assert set(targets) <= {f"#{value}" for name, value in parsed.attributes if name == "id"}
    assert "://" not in page


def test_a_notebook_gets_a_table(document_about):
    parsed = Parsed(render_fragment(document_about(NAME)))
    assert "table" in parsed.tags
    assert "u" not in parsed.tags
    assert f"Doubt {NAME}." in parsed.texts


def test_a_report_replaces_a_report_but_no_other_file(tmp_path):
    for name in ("runs.csv", "out.html"):
        (tmp_path / name).write_text("old")
    assert "New." in write_page(Document("", "New."), str(tmp_path / "out.html")).read_text()
    with pytest.raises(ValueError, match="would overwrite"):
        write_page(Document("", ""), tmp_path / "runs.csv")
    assert (tmp_path / "runs.csv").read_text() == "old"


MEASURE = """<pre id="out"></pre><script>
onload = () => out.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(
  ({contentDocument: page}) => ({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    plots: [...page.querySelectorAll("svg")].map(plot => plot.getBoundingClientRect().width),
    labels: [...page.querySelectorAll("svg text")].map(text => text.textContent),
  })));
</script>"""


@pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH")
def test_the_page_fits_a_wide_and_a_narrow_browser(page, tmp_path):
    frames = [
        f'<iframe width={width} srcdoc="{html.escape(page)}"></iframe>' for width in (1280, 360)
    ]
    harness = tmp_path / "harness.html"
    harness.write_text(f'<meta charset="utf-8">{"".join(frames)}{MEASURE}', encoding="utf-8")
    flags = ["--headless", "--no-first-run", f"--user-data-dir={tmp_path / 'profile'}"]
    for feature in ("gpu", "quic", "background-networking", "component-update", "sync"):
        flags.append(f"--disable-{feature}")
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium will not start as root otherwise.
    browser = [CHROMIUM, *flags, "--dump-dom", harness.as_uri()]
    dom = subprocess.run(browser, capture_output=True, encoding="utf-8", timeout=120).stdout
    wide, narrow = json.loads(html.unescape(re.search(r'<pre id="out">(.*?)</pre>', dom)[1]))
    for seen in (wide, narrow):
        assert seen["overflow"] == 0
        assert len(seen["plots"]) == 14
        assert min(seen["plots"]) > 300
        assert NAME in seen["labels"]
