"""The report's numbers and drawings, on a night whose every figure is known by construction."""

import os
import re
import shutil
import subprocess
from dataclasses import replace
from datetime import datetime
from html import unescape

import numpy as np
import pytest

import sleepapnea as sa

# 10 min awake, 50 of N2, 30 of N3 and 30 of REM.
STAGES = ["W"] * 20 + ["N2"] * 100 + ["N3"] * 60 + ["R"] * 60
# Onset, seconds, airflow left, effort left, and the fall in SpO2 from 96%.
EVENTS = [
    (1200, 16, 0, 1, 3),
    (2400, 24, 0, 1, 5),
    (3900, 40, 0, 1, 10),
    (4500, 24, 0, 0, 0),
    (5700, 16, 0.5, 0.5, 3),
    (6300, 64, 0.5, 0.5, 4),
]


@pytest.fixture(scope="module")
def night():
    time, seconds = np.arange(72000) / 10, np.arange(7200)
    flow, effort = np.tile(np.sin(2 * np.pi * time / 4), (2, 1))
    spo2 = np.full(7200, 96.0)
    for onset, length, flow_left, effort_left, fall in EVENTS:
        during = (time >= onset) & (time < onset + length)
        flow[during] *= flow_left
        effort[during] *= effort_left
        spo2 -= np.interp(seconds - onset - length, [0, 20, 30], [0, fall, 0])
    signals = {
        "Airflow": sa.Signal(flow, 10),
        "Thorax": sa.Signal(effort, 10),
        "SpO2": sa.Signal(spo2, 1),
        "Pulse": sa.Signal(np.repeat([90, 60, 50, 70], [600, 3000, 1800, 1800]), 1),
        "Position": sa.Signal(np.zeros(7200), 1),
    }
    return sa.Recording("Bed 4", signals, stages=STAGES, start=datetime(2001, 2, 3, 23, 20))


@pytest.fixture(scope="module")
def score(night):
    return sa.score_night(night)


@pytest.fixture
def render(tmp_path):
    def html(score):
        score.to_html(tmp_path / "report.html")
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return html


@pytest.fixture
def page(score, render):
    return render(score)


def text(html):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", html.split("</style>")[-1])).split())


def drawing(page, label):
    """Return the width of a plot, its paths by class, and the y of each of its labels."""
    pattern = rf'<svg viewBox="0 0 ([\d.]+) 100"[^>]*aria-label="{label}[^"]*">(.*?)</div>'
    width, inside = re.search(pattern, page, re.S).groups()
    labels = {name: float(y) for y, name in re.findall(r'top:([\d.]+)%">([^<]*)', inside)}
    return float(width), dict(re.findall(r'class="([^"]*)" d="([^"]*)"', inside)), labels


def blocks(path):
    return np.array(re.findall(r"M([\d.]+) [\d.]+H([\d.]+)V[\d.]+H[\d.]+Z", path), float)


def points(path, labels):
    """Return the x of a line's points, and the values that a reader would take from its labels."""
    x, y = np.array(re.findall(r"[ML]([\d.]+) ([\d.]+)", path), float).T
    return x, np.polyval(np.polyfit(list(labels.values()), [*map(float, labels)], 1), y)


def test_each_figure_stands_under_its_own_name(page):
    shown = {text(k): text(v) for k, v in re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", page)}
    assert shown == {
        "Total sleep time": "1.8 h",
        "Sleep efficiency": "92 %",
        "Sleep latency": "10 min",
        "Wake": "10 min",
        "N1": "0 min",
        "N2": "50 min",
        "N3": "30 min",
        "REM": "30 min",
        "REM AHI": "4.0 per hour",  # 2 in 30 min.
        "Non-REM AHI": "3.0 per hour",  # 4 in 80 min.
        "ODI 3%": "2.7 per hour",  # 5 in 110 min.
        "ODI 4%": "1.6 per hour",  # 3 in 110 min.
        "Time below 90%": "0.2 min (0.2%)",  # 11 s.
        "Time below 88%": "0.1 min (0.1%)",  # 5 s.
        "Mean SpO₂": "95.9 %",
        "Lowest SpO₂": "86 %",
        "Desaturation area": "3 % min/h",  # 25 points, for half of 30 s, in 110 min.
        "Hypoxic burden": "3 % min/h",
        "Mean pulse": "60 per minute",
        "Slowest minute": "50 per minute",
        "Fastest minute": "70 per minute",
    }


def test_the_hours_behind_the_figures(page):
    assert "2.0 h recorded" in text(page)
    assert "over 1.8 usable hours of sleep time" in text(page)
    assert "Over 1.8 h of sleep with a valid reading" in text(page)


def test_the_two_areas_are_not_swapped(score, render):
    areas = {**score.oximetry, "desaturation_area": 11, "event_hypoxic_burden": 22}
    changed = replace(score, oximetry=areas)
    assert "Desaturation area 11 % min/h Hypoxic burden 22" in text(render(changed))
    summary = changed.summary()
    assert "ODI 3% 2.7/h, ODI 4% 1.6/h, desaturation area 11 " in summary
    assert "Hypoxic burden (Azarbarzin) 22 " in summary


def test_the_ahi_its_interval_and_the_probability_of_each_class(score, render):
    chances = {"normal": 0.004, "mild": 0.1, "moderate": 0.596, "severe": 0.3}
    page = render(replace(score, ahi=22.5, ahi_interval=(10, 45), severity_probabilities=chances))
    assert "22.5 per hour Moderate to severe 95% interval 10.0 to 45.0" in text(page)
    assert "normal <1% 0 mild 10% 5 moderate 60% 15 severe 30% 30" in text(page)
    # Each class has a quarter of the scale, and 22.5, 10 and 45 lie in the middle of theirs.
    assert '<b style="left:62.5%">' in page
    assert '<i style="left:37.5%;right:12.5%">' in page


def test_events_by_type_and_length(page):
    table = page[page.index('class="types"') :].split("</table>")[0]
    rows = [re.findall(r"<td>(.*?)</td>", row) for row in table.split("<tr")[2:]]
    assert "Longest, s Under 20 s 20 to 30 s 30 to 60 s 60 s or more" in text(table)
    assert [[*row[:3], *row[5:]] for row in rows] == [
        ["Obstructive apnea", "3", "1.6", "1", "1", "1", "0"],
        ["Central apnea", "1", "0.5", "0", "1", "0", "0"],
        ["Hypopnea", "2", "1.1", "1", "0", "0", "1"],
        ["All", "6", "3.3", "2", "2", "1", "1"],
    ]
    lengths = np.array([row[3:5] for row in rows], float)
    np.testing.assert_allclose(lengths, [[27, 40], [24, 24], [40, 64], [31, 64]], atol=2)
    assert "3.3 per hour" in text(page)


def test_the_hypnogram(page):
    width, paths, y = drawing(page, "Hypnogram")
    assert width == 120
    assert sorted(y, key=y.get) == ["Wake", "REM", "N1", "N2", "N3"]
    levels = np.array(re.findall(r"[ V]([\d.]+)H([\d.]+)", paths["stages"]), float)
    assert levels.tolist() == [[y["Wake"], 10], [y["N2"], 60], [y["N3"], 90], [y["REM"], 120]]
    assert blocks(paths["rem"]).tolist() == [[90, 120]]


def test_events_are_drawn_at_their_times(page):
    for label, rows in [("Obstructive", [0, 1, 2]), ("Central", [3]), ("Hypopnea", [4, 5])]:
        [path] = [d for name, d in drawing(page, label)[1].items() if name != "grid"]
        expected = [(EVENTS[i][0], EVENTS[i][0] + EVENTS[i][1]) for i in rows]
        np.testing.assert_allclose(60 * blocks(path), expected, atol=2)


def test_the_curves_read_right_against_their_labels(score, page):
    _, paths, labels = drawing(page, "Heart rate")
    x, rate = points(paths["heart"], labels)
    np.testing.assert_allclose(x, np.arange(120) + 0.5)
    np.testing.assert_allclose(rate, np.repeat([90, 60, 50, 70], [10, 50, 30, 30]), atol=0.1)

    _, paths, labels = drawing(page, "SpO₂")
    assert points(paths["spo2"], labels)[1][20] == pytest.approx(96 - 3 * 15 / 60, abs=0.05)
    lowest = max(map(float, re.findall(r"V([\d.]+)", paths["range"])))
    assert points(f"M0 {lowest}", labels)[1] == pytest.approx(86)

    _, paths, labels = drawing(page, "Probability of apnea")
    tops = "".join(f"L0 {y}" for y in re.findall(r"V([\d.]+)h1", paths["probability"]))
    np.testing.assert_allclose(points(tops, labels)[1], score.minutes["probability"], atol=0.001)
    assert blocks(paths["awake"]).tolist() == [[0, 10]]


def test_a_typical_event_is_shown_in_its_raw_signals(page):
    title = r"Obstructive apnea of 2[3-5] s, at 0:(?:40:0[01]|39:59): "
    width, paths, _ = drawing(page, title + "Airflow")
    [(start, stop)] = blocks(paths["typical"])
    x, y = points(paths["breathing"], {"0": 0, "1": 1})
    assert (width, stop - start) == (240, pytest.approx(24, abs=2))
    assert np.ptp(y[(x > start + 2) & (x < stop - 2)]) < 1
    assert np.ptp(y[x < start]) > 80
    _, paths, labels = drawing(page, title + "SpO₂")
    x, spo2 = points(paths["spo2"], labels)
    assert (x[spo2.argmin()], spo2.min()) == pytest.approx((stop + 20, 91), abs=1)


def test_clock_time_is_an_option(night, page, render):
    def ticks(page):
        axis = re.search(r'<div class="time">(.*?)</div>', page)[1]
        return {name: float(x) for x, name in re.findall(r'left:([\d.]+)%">([^<]*)', axis)}

    assert (ticks(page)["0:00"], ticks(page)["1:30"]) == (0, 75)
    assert "23:" not in text(page)
    timed = render(sa.score_night(night, clock_time=True))
    assert (ticks(timed)["23:30"], ticks(timed)["00:00"], ticks(timed)["01:15"]) == (
        8.3,
        33.3,
        95.8,
    )
    assert re.search(r"Central apnea of 2. s, at 00:3[45]:", timed)
    assert "2001" not in text(timed)
    assert "no start time" in sa.score_night(night.replace(start=None), clock_time=True).summary()


def test_the_page_needs_nothing_else(page):
    assert not re.search(r"<script|src=|href=|url\(|@import", page)
    assert "Channels not used: Position." in text(page)


@pytest.mark.skipif(
    not (shutil.which("chromium") and shutil.which("pdftotext")),
    reason="needs Chromium and Poppler",
)
def test_every_printed_page_has_the_name_and_the_disclaimer(page, tmp_path):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync no-pdf-header-footer"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    pdf = tmp_path / "report.pdf"
    files = [
        f"--user-data-dir={tmp_path}/profile",
        f"--print-to-pdf={pdf}",
        tmp_path / "report.html",
    ]
    run = {"check": True, "capture_output": True, "timeout": 180}
    subprocess.run(["chromium", *(f"--{flag}" for flag in flags.split()), *files], **run)
    pages = subprocess.run(["pdftotext", pdf, "-"], **run).stdout.decode().split("\f")[:-1]
    assert len(pages) > 1
    assert all("Bed 4" in sheet and "not a diagnosis" in sheet for sheet in pages)
