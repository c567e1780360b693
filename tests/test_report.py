"""A monitor's report as a plot and as a page."""

import io
import json
import re
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.dates
import matplotlib.pyplot as plt
import numpy as np
import pytest

import queuewatch as qw
from queuewatch._report import html as _html

OPENING = np.datetime64("2025-03-03T08:00:00")
HOSTILE = '</title></svg><script>alert("x")</script> $\\oops$ {{ 7 * 7 }} & <img src=x>'


def seconds(rates=(2, 2, 4), size=1500):
    """Simulated arrivals: `size` of them at each rate in turn."""
    return np.cumsum(np.random.default_rng(1).exponential(1 / np.repeat(rates, size)))


def dated(times):
    return OPENING + (times * 1e6).astype("m8[us]")


def report_of(times, **options):
    return qw.monitor({"arrival": times}, baseline=1000, arl0=1e7, **options)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


class Page(HTMLParser):
    def __init__(self, reports, path, **options):
        super().__init__()
        self.tags, self.texts = [], []
        _html.write(reports, path / "page.html", **options)
        self.source = (path / "page.html").read_text("utf-8")
        self.feed(self.source)
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if data.strip() and self.tags[-1][0] != "style":
            self.texts.append(data.strip())

    def of_class(self, tag, name):
        return [found for one, found in self.tags if one == tag and name in found.get("class", "").split()]


def test_the_plot_has_true_levels_at_real_times():
    times = dated(seconds((2, 2, 4, 2, 4)))
    report = report_of(times)
    ax = report.plot()
    lines = {line.get_label(): line for line in ax.lines}
    assert ax.get_ylabel() == "arrival rate\n(per second)"
    assert ax.get_xlabel() == "time, 2025-03-03"
    assert ax.get_xlim() == pytest.approx(matplotlib.dates.date2num(times[[0, -1]]), abs=1e-9)
    assert lines["expected"].get_ydata() == pytest.approx(2, rel=0.1)
    alarms = matplotlib.dates.date2num(times[[episode.alarm_index for episode in report.episodes]])
    assert len(alarms) == 2
    assert lines["alarm"].get_xdata() == pytest.approx(alarms, abs=1e-9)
    x, y = lines["episode"].get_data()
    assert y[~np.isnan(x)] == pytest.approx(4, rel=0.1)
    assert np.isnan(x).sum() == 2  # nothing joins one episode to the next


def test_given_axes_take_one_signal():
    report = qw.monitor(qw.simulate(0.4, 6000, change_at=4000, after=qw.MM1(0.4, 0.5), rng=1), arl0=1e7)
    left, right = plt.subplots(2)[1]
    assert report.plot(left) is left
    assert left.get_ylabel().startswith("service time")
    assert report.plot(right, signal="arrival_rate").get_title("left") == "No change in the arrival rate"
    with pytest.raises(ValueError, match="signal"):
        report.plot(signal="queue_depth")
    with pytest.raises(TypeError, match="ax must be"):
        report.plot("axes")


@pytest.fixture(scope="module")
def lost_workers():
    return qw.monitor(qw.simulate(0.75, 24_000, servers={0: 8, 3700: 5}, rng=1), arl0=1e7)


def test_lost_workers_show_above_their_effects(lost_workers):
    axes = {ax.get_ylabel().split("\n")[0]: ax for ax in lost_workers.plot().figure.axes}
    assert list(axes) == ["arrival rate", "service time", "workers at work", "backlog", "waiting time"]

    def observed(name, time):
        [line] = [line for line in axes[name].lines if line.get_label() == "observed"]
        return np.interp(time, *line.get_data())

    assert [observed("workers at work", time) for time in (3000, 3900)] == pytest.approx([8, 5], abs=0.5)
    # Six jobs come in a unit of time, and five leave.
    assert observed("backlog", 3950) == pytest.approx(250, rel=0.5)
    assert axes["waiting time"].get_title("left") == "Waiting time"  # and not "No change"
    assert axes["arrival rate"].get_title("left") == "No change in the arrival rate"


def test_the_page_leads_with_what_to_do(lost_workers, tmp_path):
    page, [episode] = Page(lost_workers, tmp_path), lost_workers.episodes
    assert f"with {episode.servers_needed} workers" in page.texts[3]
    assert {"Still open", "Workers at work", "Backlog", lost_workers.reading} <= set(page.texts)
    assert len(page.of_class("rect", "cause")) == 2


def hourly_counts(days):
    hours = np.arange(24 * days)
    counts = np.random.default_rng(1).poisson(400 + 250 * np.sin(2 * np.pi * hours / 24))
    return {"time": OPENING + hours.astype("m8[h]"), "count": counts}


def test_an_outage_of_two_hours_shows_in_a_year_even_with_no_episode(tmp_path):
    log = hourly_counts(365)
    log["count"][5000:5002] = 0
    report = qw.monitor(log, direction="up")
    areas = {area.get_label(): area for area in report.plot().figure.axes[1].collections}
    x, y = np.concatenate([path.vertices for path in areas["lowest to highest"].get_paths()]).T
    assert x[y < 30] == pytest.approx(matplotlib.dates.date2num(log["time"][5000]), abs=2)
    assert np.any(y < 30)
    _, extremes = Page(report, tmp_path).of_class("path", "extremes")
    assert max(map(int, re.findall(r"V(\d+)", extremes["d"]))) > 0.8 * 2000


def test_the_band_holds_most_healthy_steps():
    ax = report_of(seconds((2,), 60_000)).plot()
    [band] = [area for area in ax.collections if area.get_label() == "95% band"]
    [(edges, levels)] = [line.get_data() for line in ax.lines if line.get_label() == "observed"]
    middles = np.column_stack([(edges[1:] + edges[:-1]) / 2, levels[1:]])
    assert 0.9 < band.get_paths()[0].contains_points(middles).mean() < 0.99


def test_a_new_normal_is_not_called_a_recovery(tmp_path):
    log = hourly_counts(90)
    log["count"][24 * 50 :] *= 2
    page = Page(qw.monitor(log, baseline="28d"), tmp_path)
    assert page.of_class("header", "settled")
    assert "New normal" in page.texts
    assert "Back since" not in page.text


def test_a_caveat_gives_no_green_verdict(tmp_path):
    page = Page(replace(report_of(seconds((2, 2))), caveat="half of the rows were left out"), tmp_path)
    assert page.of_class("header", "unsure")
    assert page.texts[1] == "In doubt"
    assert page.texts[2].startswith("Half of the rows were left out. No change")


def streamed(rows, **settings):
    monitor = qw.Monitor(**settings)
    monitor.update_many(arrival=seconds()[:rows])
    return monitor.report()


ODD = {
    "one row": lambda: streamed(1, baseline=qw.MM1(2, 3)),
    "one point": lambda: streamed(2, baseline=qw.MM1(2, 3)),
    "no times": lambda: qw.monitor({"queue_length": qw.simulate(0.5, 2000, rng=1).queue_length}),
    "always empty": lambda: qw.monitor({"time": np.arange(500), "depth": np.zeros(500)}),
    "milliseconds": lambda: report_of(dated(seconds() / 1e5)),
    "seconds": lambda: report_of(dated(seconds() / 100)),
    "decades": lambda: report_of(dated(seconds() * 5e5)),
    "epoch": lambda: report_of(1.7e9 + seconds()),
    "unit": lambda: report_of(seconds(), time_unit="min"),
    "huge": lambda: report_of(seconds() * 1e40),
    "time of day": lambda: report_of([str(time)[11:] for time in dated(seconds() * 90)]),
    "season": lambda: report_of(dated(seconds()), season=100),
}


@pytest.mark.parametrize("case", ODD)
def test_odd_logs_are_drawn(case, tmp_path):
    report = ODD[case]()
    ax = report.plot()
    ax.figure.canvas.draw()
    assert ax.figure.axes[-1].get_xlabel()
    page = Page(report, tmp_path)
    assert len(page.of_class("text", "x")) >= 2
    assert not re.search(r"\b(nan|inf|None)\b", page.source)


def test_a_report_without_a_baseline_says_so(tmp_path):
    report = streamed(10)
    assert Page(report, tmp_path).texts[1] == "Nothing was watched"
    with pytest.raises(ValueError, match="no baseline"):
        report.plot()


@pytest.mark.parametrize(
    ("rates", "state", "verdict"),
    [
        ((2, 2), "healthy", "No change"),
        ((2, 2, 4), "open", "Changed"),
        ((2, 4, 2), "ended", "Changed, and back"),
    ],
)
def test_the_verdict_comes_first(rates, state, verdict, tmp_path):
    page = Page(report_of(dated(seconds(rates))), tmp_path)
    assert page.of_class("header", state)
    assert page.texts[1].startswith(verdict)
    parts = [part for part in page.texts if part in ("Timeline", "Episodes", "Baseline")]
    assert parts == ["Timeline", *["Episodes"] * (state != "healthy"), "Baseline"]


def test_a_weak_baseline_gives_no_green_verdict(tmp_path):
    page = Page(qw.monitor({"arrival": seconds((2,))}, baseline=30, arl0=1e7), tmp_path)
    assert page.of_class("header", "unsure")
    assert "may have been missed" in page.texts[2]


def test_the_chart_puts_an_episode_and_its_ticks_where_they_belong(tmp_path):
    times = seconds()
    page = Page(report_of(dated(times)), tmp_path)
    [span] = page.of_class("rect", "span")
    assert float(span["x"][:-1]) == pytest.approx(100 * times[3000] / times[-1], abs=1)
    across = re.search(r'<svg x="([\d.]+)%" y="100%">.*?>08:10<', page.source)[1]
    assert float(across) == pytest.approx(100 * (600 - times[0]) / np.ptp(times), abs=0.01)
    height = re.search(r'y="([\d.]+)%" dy=".35em">4<', page.source)[1]
    [mean] = page.of_class("path", "mean")
    assert int(re.match(r"M\d+ (\d+)", mean["d"])[1]) / 20 == pytest.approx(float(height), abs=4)


def test_names_stay_text_and_nothing_is_fetched(tmp_path):
    reports = qw.monitor({HOSTILE: {HOSTILE: seconds()}, "\udcff\x1b": {HOSTILE: seconds()}}, arrival=HOSTILE)
    for shown in (reports, reports[HOSTILE]):
        page = Page(shown, tmp_path, title=HOSTILE)
        assert page.text.count(HOSTILE) >= 3
        assert not {tag for tag, _ in page.tags} & {"script", "img", "iframe", "object"}
        assert set(re.findall(r'(?:href|src)="(.*?)"', page.source)) <= {"data:,", "#warnings"}
        assert not re.search(r"url\(|@import|https?:", page.source)
    for report in reports.values():
        report.plot().figure.savefig(io.BytesIO(), format="svg")


def test_hundreds_of_queues_come_most_urgent_first(tmp_path):
    healthy, changed = report_of(seconds((2, 2))), report_of(seconds())
    reports = qw.Reports(
        {f"q{n}": changed if n == 150 else healthy for n in range(200)} | {"new": streamed(10)}
    )
    page = Page(reports, tmp_path)
    assert page.texts[1:3] == ["1 of 201 queues changed", "1 still changed, 1 not watched, 199 unchanged."]
    assert [name for name in page.texts if re.fullmatch(r"q\d+|new", name)][:3] == ["q150", "new", "q0"]
    assert len(page.of_class("div", "chart")) == 200


def test_the_command_writes_the_page_and_spares_the_log(cli, tmp_path):
    log, page = tmp_path / "a&b.csv", tmp_path / "out.html"
    log.write_text(text := "arrival\nsoon\n" + "\n".join(map(str, seconds())))
    run = cli("monitor", log, "--report", page, "--json")
    assert run.returncode == 0
    assert json.loads(run.stdout)["episodes"]
    assert all(part in page.read_text("utf-8") for part in ("a&amp;b.csv", "Left out 1 row", "rose by"))
    assert (cli("monitor", log, "--report", log).returncode, log.read_text()) == (2, text)
    with pytest.raises(ValueError, match="directory that exists"):
        _html.check_target(str(tmp_path / "missing" / "out.html"), [])


def test_the_readme_picture_is_small(tmp_path):
    script = Path(__file__).parents[1] / "examples" / "readme_picture.py"
    subprocess.run([sys.executable, script, tmp_path / "picture.png"], check=True)
    assert 10_000 < (tmp_path / "picture.png").stat().st_size < 120_000
