"""The page that `to_html` writes."""

import base64
import hashlib
import math
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
from matplotlib import pyplot
from sympy import Abs, Eq, Interval, Symbol, exp, oo, pi

import tdsl
from tdsl import PI, S, Sampling, SpecError, between, during, hinf, load, overshoot, response, s, t, u, verify, y, z


class Document(HTMLParser):
    """Its text, its table rows, and the tags that it opens."""

    def __init__(self, path):
        super().__init__()
        self.text, self.rows, self.tags, self.open = "", [], [], []
        self.feed(path.read_text(encoding="utf-8"))
        assert not self.open

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        self.open += [] if tag in ("meta", "img", "br") else [tag]
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        self.text += data
        if "td" in self.open or "th" in self.open:
            self.rows[-1][-1] += data

    def contents(self, attribute):
        return [base64.b64decode(found[attribute].split(",")[1]) for _, found in self.tags if attribute in found]


@pytest.fixture
def written(tmp_path):
    def write(report, **options):
        report.to_html(tmp_path / "page.html", **options)
        return Document(tmp_path / "page.html")

    return write


@pytest.fixture
def without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)


def test_a_violated_report(written, tmp_path):
    """The step response has an overshoot of 4.05196% at t = 4.74008."""
    limits = {"valve": Abs(u(t)) <= pi, "REQ-2": overshoot(y) <= 2, "REQ-3": [Eq(y(oo), 1), hinf(S(s)) <= 2]}
    page = written(verify(exp(-s) / s, 0.5, limits))
    assert ["violated", "REQ-2overshoot(y) <= 2", "4.05196", "−2.052", "t = 4.74"] in page.rows
    checks = [row for row in page.rows if row[0] in ("proved", "violated")]
    assert [(row[0], row[2]) for row in checks[1:]] == [("proved", "0.5"), ("proved", "1"), ("proved", "1.59049")]
    assert ["plant", "exp(-s)/s"] in page.rows and ["gain may rise", "9.943 dB"] in page.rows
    for words in ("page: violated", "rounded to 15 digits", "Saturation", f"tdsl {tdsl.__version__}", "Signature"):
        assert words in page.text
    images = [ElementTree.fromstring(image) for image in page.contents("src")]
    assert [image.tag[-3:] for image in images] == ["svg"] * 4 and pyplot.get_fignums() == []

    (file,) = page.contents("href")
    (tmp_path / "page.json").write_bytes(file)
    assert "python -m tdsl check page.json" in page.text and hashlib.sha256(file).hexdigest() in page.text
    assert [check.verdict for check in load(tmp_path / "page.json").checks] == [
        "proved",
        "violated",
        "proved",
        "proved",
    ]


def test_it_is_self_contained_and_the_same_each_time(written, tmp_path):
    report = verify(1 / (s + 1), 2)
    page, first = written(report), (tmp_path / "page.html").read_bytes()
    links = [value for _, found in page.tags for name, value in found.items() if name in ("src", "href")]
    assert len(links) == 5 and all(link.startswith("data:") for link in links) and "url(" not in page.text
    assert "only stability was checked" in written(report).text and (tmp_path / "page.html").read_bytes() == first


def test_users_text_stays_text(written):
    evil = '</td><script>alert("x")</script>--><img src=x onerror=1>\u202e&amp;'
    run, limit = response(r=1, name=evil), Symbol(evil)
    report = verify({evil: 1 / s, "b": 0.5 / s}, 1, {evil: run.u(t) >= limit}, parameters={limit: 0.5})
    page = written(report, title=evil)
    assert "script" not in dict(page.tags) and not any("onerror" in found for _, found in page.tags)
    assert page.text.count(evil.replace("\u202e", "\\u202e")) >= 6 and "\u202e" not in page.text
    assert not any(
        x.tag.endswith("script") for image in page.contents("src") for x in ElementTree.fromstring(image).iter()
    )


@pytest.mark.usefixtures("without_matplotlib")
def test_worst_values_of_each_form_of_requirement(written):
    """y = 1 - exp(-t), and u = exp(-t)."""
    limits = [between(0.5, y(1), 2), during(1, 2, y(t) >= 0.1, u(t) <= 0.4), y(t) <= 0.9, y(t) <= 2 - exp(-t) / 2]
    page = written(verify(1 / s, 1, [*limits, during(2, 3, Abs(2 * u(t)) <= 1), response(r=t).y(t) <= 5]))
    values = [float(row[2] or "nan") for row in page.rows if row[0] in ("proved", "violated")]
    assert values[0] == 1 and values[2:] == pytest.approx([1 - 1 / math.e, 1 / math.e, 1, 2 * math.exp(-2)], rel=1e-5)
    assert "The pictures are left out: this feature needs matplotlib" in page.text and "img" not in dict(page.tags)


@pytest.mark.usefixtures("without_matplotlib")
def test_a_set_names_its_ranges_and_worst_plants(written):
    gain = Symbol("K")
    page = written(verify(gain / (s + 1) ** 3, 1, y(oo) >= 0.4, parameters={gain: Interval(1, 2)}))
    row = next(row for row in page.rows if row[0] == "proved")
    assert float(row[2]) == 0.5 and row[5].split() == ["K", "=", "1"]
    assert "K in [1" in page.text and "Any plant outside the set" in page.text


@pytest.mark.usefixtures("without_matplotlib")
def test_what_is_not_proved_depends_on_the_loop(written):
    discrete = written(verify(0.5 / (z - 0.5), 0.5, sampling=Sampling(0.1))).text
    assert "Anything between the samples" in discrete and "taken to be continuous" not in discrete
    design = tdsl.Problem(1 / (s + 1) ** 3, hinf(S(s)) <= 1.4, controller=PI(), minimize=tdsl.iae(tdsl.e)).solve()
    assert "no other controller has a better objective" in written(design).text


def test_loops_that_are_not_stable(written):
    unstable = written(verify(1 / (s - 1), 0.5, overshoot(y) <= 5))
    assert "closed-loop pole at 0.5" in unstable.text and "gain may rise" not in unstable.text
    assert "ill-posed" in written(verify(1, -1, y(t) <= 1)).text


def test_a_bad_path_is_refused():
    with pytest.raises(SpecError, match="is not a file name"):
        verify(1 / s, 1).to_html(None)


@pytest.mark.usefixtures("without_matplotlib")
def test_no_worst_value_is_given_where_none_is_known(written):
    gain = Symbol("K")
    impulse = verify(1 / (s + 1), 3 + 20 / s, u(t).diff(t) <= 100)
    unfinished = verify(gain / (s - 1), 2, gain <= 5, parameters={gain: Interval(0.1, 2)})
    for report in (impulse, unfinished):
        (row,) = (row for row in written(report).rows if row[0] == report.checks[0].verdict)
        assert row[2] == ""
