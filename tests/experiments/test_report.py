"""The report, in Chromium."""

from pathlib import Path
from typing import get_type_hints

import pytest

from fairwire.experiments import Results, report, run
from fairwire.experiments.reporting import plot_data
from fairwire.topologies import Scenario

HOSTILE = ["<img src=x onerror=alert(1)>", "</script><b>", r"$$\frac$$", "@{x}"]


def simulate(scenario, **settings):
    return run(scenario, backend="simulate", out="out", **settings)


def visit(page, path="out/report.html"):
    page.goto(Path(path).absolute().as_uri())
    page.locator("#delay canvas").first.wait_for()


def hover(page, figure, across, down):
    """The tooltip at those parts of a plot's width and height."""
    box = page.locator(f"#{figure} .plot").bounding_box()
    for nudge in 0, 1:
        page.mouse.move(box["x"] + across * box["width"] + nudge, box["y"] + down * box["height"])
    return page.locator(".bk-tooltip-content").first.inner_text()


def chart_data(page, chart, column):
    """The data of the first layer that has this column, in the Bokeh plot of a chart."""
    page.locator(f"#{chart} canvas").first.wait_for()
    script = """([chart, column]) => Object.values(Bokeh.index)
        .find((view) => view.el.closest(`#${chart}`)).model.renderers
        .map((renderer) => renderer.data_source.data).find((data) => column in data)"""
    return page.evaluate(script, [chart, column])


def test_the_first_screen_compares_and_details_follow(page):
    simulate("parking-lot", alpha="0,0.5,1,2,inf", rounds=300)
    visit(page)
    for part in ".answer", "#achieved", "#trade-off", "#delay", "#runs":
        box = page.locator(part).bounding_box()
        assert 0 < box["y"] < box["y"] + box["height"] < 768
    assert "optimum 15" in hover(page, "achieved", 0.53, 0.7)
    assert not page.locator("#flows").is_visible()

    page.locator("#runs [data-tag]").nth(3).click()
    assert "7.32" in page.locator("#flows").inner_text()
    page.fill("#filter", "short-2")
    assert page.locator("#flows tr[tabindex]").count() == 1
    assert page.locator("#price .legend").inner_text() == "s1 → s2"
    assert page.evaluate("details.map.figure.renderers[2].data_source.data.colour") == ["#d000d0"]
    page.click("#settling summary")
    page.locator("#convergence canvas").first.wait_for()


def test_the_first_chart_agrees_with_the_table_of_runs(page):
    """The scenario has several phases, whose throughputs differ widely."""
    simulate("changes", alpha="1,2")
    visit(page)
    headings = page.locator("#runs th").all_inner_texts()
    rows = [row.locator("td").all_inner_texts() for row in page.locator("#runs [data-tag]").all()]
    marks = chart_data(page, "achieved", "best")
    heights = chart_data(page, "achieved", "y")
    points = chart_data(page, "trade-off", "fill")
    assert len(rows) == 2
    for number, row in enumerate(rows):
        cells = dict(zip(headings, row, strict=True))
        own_bars = [bar for bar, x in enumerate(heights["x"]) if round(x) == number]
        table = [float(cells[heading]) for heading in ("Mbit/s", "Optimal", "Mbit/s", "Evenness")]
        achieved = sum(heights["y"][bar] for bar in own_bars)
        optimal = sum(marks["best"][bar] for bar in own_bars)
        assert [achieved, optimal, points["y"][number], points["x"][number]] == pytest.approx(table, rel=1e-3)
    for chart in "achieved", "trade-off":
        caption = page.locator(f"#{chart} figcaption").inner_text()
        assert "changes, simulated, declared loads, 5 flows; means over the judged phases" in caption
    page.locator("#runs [data-tag]").first.click()
    assert "phase 3 only" in page.locator("#map figcaption").inner_text()


def test_the_charts_mark_a_run_in_doubt(page):
    simulate("parking-lot", rounds=60, report=False)
    stored = Path("out/runs/0001.json")
    stored.write_text(stored.read_text().replace('"ok"', '"strained"'))
    report("out")
    visit(page)
    assert "[strained]" in chart_data(page, "achieved", "tip")["tip"][0]
    assert chart_data(page, "trade-off", "fill")["fill"] == ["white"]
    assert "hollow: strained" in page.locator("#trade-off figcaption").inner_text()


def test_names_stay_text_in_the_page(page):
    links = [{"from": HOSTILE[0], "to": HOSTILE[1], "capacity": "7Mbit"}]
    flows = [{"name": name, "from": HOSTILE[0], "to": HOSTILE[1]} for name in HOSTILE]
    results = simulate(Scenario.from_dict({"name": HOSTILE[0], "links": links, "flows": flows}), rounds=60)
    visit(page)
    assert HOSTILE[0] in hover(page, "achieved", 0.22, 0.7)
    page.locator("#runs [data-tag]").click()
    assert page.locator("#flows tr[tabindex] td:first-child").all_inner_texts() == HOSTILE
    assert page.locator("img").count() == 0
    assert "<img src=x" not in results._repr_html_()


@pytest.mark.parametrize(
    ("scenario", "part", "text"),
    [("triangle", "#paths", "a-in → b-in → b-out"), ("leaf-spine,transfers=20", "body", "up to 100 kB")],
)
def test_paths_and_transfers(page, scenario, part, text):
    simulate(scenario)
    visit(page)
    page.locator("#runs [data-tag]").click()
    assert text in page.locator(part).inner_text()


def test_a_stored_result_of_format_1_lights_its_paths(page, checkout):
    report(checkout / "tests/experiments/format-1", out="old.html")
    visit(page, "old.html")
    page.locator("#runs [data-tag]").first.click()
    page.locator("#flows tr[tabindex]").first.click()
    assert len(page.evaluate("details.map.figure.renderers[2].data_source.data.colour")) == 2


def test_the_page_keeps_to_its_budget(monkeypatch):
    simulate("abilene,flows=300", alpha="1,2,4", rounds=200, report=False)
    sizes = []
    for values in 6_000, 60_000:
        monkeypatch.setattr(plot_data, "VALUES", values)
        sizes.append(report("out", out="page.html").stat().st_size)
    assert 100_000 < sizes[1] - sizes[0] < 54_000 * 8


def test_a_notebook_shows_the_summary_and_plots():
    simulate("parking-lot", alpha="1,inf", rounds=100, report=False)
    shown = Results("out")._repr_html_()
    assert "50.00" in shown
    assert shown.count("data:image/png") == 4


def test_an_empty_queue_shows_as_zero(page):
    simulate("parking-lot", alpha=2)
    visit(page)
    page.locator("#runs [data-tag]").click()
    assert "e-" not in page.locator("#flows").inner_text() + page.locator("#links").inner_text()


def test_tools_can_read_the_annotations_of_report():
    assert get_type_hints(report)["folders"] == Results | str | Path
