"""The HTML page and the report of a run, as text and in a real browser."""

import html
import http.server
import json
import os
import re
import shutil
import subprocess
import threading
from functools import partial
from html.parser import HTMLParser
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from circgen.design.files import load_design
from circgen.engines.dispatch import simulate
from circgen.measure.merit import figures_of_merit
from circgen.netlist.render import build_circuit
from circgen.output.page import Listing, Paragraph, Section, Table, Warnings, drawing, render_page
from circgen.output.report import run_report

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# Loads pages in frames as wide as a phone, and writes down what the browser made of them.
INSPECTOR = """<!DOCTYPE html><iframe src="report.html" width="390"></iframe><iframe src="control.html"></iframe>
<script>
function ink(image) {
  if (!image.naturalWidth) return 0;
  const canvas = new OffscreenCanvas(400, 300).getContext("2d");
  canvas.fillStyle = "white";
  canvas.fillRect(0, 0, 400, 300);
  canvas.drawImage(image, 0, 0, 400, 300);
  return canvas.getImageData(0, 0, 400, 300).data.filter(level => level < 200).length / (400 * 300 * 3);
}
onload = () => document.body.textContent = JSON.stringify([0, 1].map(n => ({
  ink: [...frames[n].document.images].map(ink),
  fetched: frames[n].performance.getEntriesByType("resource").map(entry => entry.name),
  width: frames[n].document.documentElement.scrollWidth,
})));
</script>"""


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.text = [], []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, [name for name, _ in attributes if name != "class"]))

    def handle_data(self, data):
        self.text.append(data.strip())

    def row(self, name, cells):
        words = [text for text in self.text if text]
        return words[words.index(name) + 1 :][:cells]


def make_run(design, frequencies, engines):
    """What the report reads of a run. pss stands in for the slower transient; the page shows what it is given."""
    results = {name: simulate(design, frequencies, "pss" if name == "transient" else name) for name in engines}
    return SimpleNamespace(
        design=design,
        frf=1e9,
        deck=build_circuit(design).text,
        results=results,
        merits={name: figures_of_merit(result, 1e9) for name, result in results.items()},
        differences={name: float(abs(results[name].s - results["transient"].s).max()) for name in engines[1:]},
        allowed_difference=2e-3 if "pss" in engines else None,
        agrees=True,
        warnings=[],
    )


@pytest.fixture(scope="module")
def report():
    return run_report(make_run(load_design("table1"), "950MHz:1050MHz:21", ["transient", "pss", "theory"]))


@given(st.text("<>&\"'/= {}é!-b;"), st.booleans())
def test_text_never_becomes_markup(letters, with_tag):
    def page(text):
        blocks = [Paragraph(text), Warnings([text]), Table([text], [[text]], text), Listing(text, text)]
        return Parsed(render_page(text, [Section(text, [*blocks, drawing("<svg/>", text)])] * 3, text))

    text = f"a{letters}{'</title></pre><script>' if with_tag else ''}z"
    assert page(text).tags == page("plain").tags
    assert page(text).text.count(text) == page("plain").text.count("plain")


def test_the_report_has_the_runs_numbers(report):
    page = Parsed(report)
    assert page.row("At 1 GHz", 3) == ["ngspice", "pss", "theory"]
    assert page.row("Insertion loss", 3) == ["1.70 dB", "1.70 dB", "1.73 dB"]
    assert page.row("Isolation", 1) == ["24.07 dB"]
    assert page.row("C0", 1) == ["6.702 pF"]
    assert "4.55 to 11.31 V" in page.text
    assert "not known" in page.text
    assert "no warnings" in report
    assert any("CJO" in text and "fitted" in text.lower() for text in page.text if "subckt" not in text)


def test_a_users_two_port_that_disagrees_says_so_first(tmp_path):
    (tmp_path / "pad.cir").write_text("* pad\n.subckt pad a b\nR1 a b 100\n.ends\n")
    run = make_run(load_design(tmp_path / "pad.cir", frf=1e9), 1e9, ["transient", "pss"])
    run.agrees, run.warnings = False, ["<b>mind</b> this"]
    report = run_report(run)
    page = Parsed(report)
    assert page.row("Insertion loss", 1) == ["6.02 dB"]
    assert page.row("Isolation", 1) == ["–"]
    assert "<b>mind</b> this" in page.text
    assert report.index("in doubt") < report.index("Insertion loss")
    assert "image/svg" not in report
    assert "agree as closely" not in report


@pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH; install it to test the page in a browser")
def test_a_browser_draws_every_picture_and_fetches_nothing(report, tmp_path):
    # Without its security policy, so that a reference to anything outside would show as a request.
    unguarded, removed = re.subn(r'<meta http-equiv="Content-Security-Policy"[^>]*>', "", report)
    assert removed == 1
    for name, text in {"report": unguarded, "control": '<img src="missing.png">', "index": INSPECTOR}.items():
        (tmp_path / f"{name}.html").write_text(text, encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    command = [CHROMIUM, *flags.split(), "--disable-component-update", f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server", "--dump-dom"]
    command += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            address = f"http://127.0.0.1:{server.server_port}/"
            dom = subprocess.run([*command, address], capture_output=True, text=True, timeout=120, check=True).stdout
        finally:
            server.shutdown()
    page, control = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert (control["ink"], control["fetched"]) == ([0], [address + "missing.png"])  # the checks can fail
    assert len(page["ink"]) == 4
    assert all(0.005 < ink < 0.5 for ink in page["ink"]), page["ink"]
    assert page["fetched"] == []
    assert page["width"] <= 390
