"""Each still figure says what it shows, marks the runs in doubt, and keeps its words apart."""

import itertools
from dataclasses import replace
from pathlib import Path

import pytest
from matplotlib.text import Text

from fairwire.experiments import Results, run
from fairwire.experiments.reporting import captions, comparing_figures, figures, run_figures, style
from fairwire.experiments.reporting.view import views_of


def simulate(scenario, **settings):
    return views_of(run(scenario, backend="simulate", out="out", report=False, **settings))


def words(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


def labels(figure):
    """The texts that are drawn. An axis also keeps labels for ticks beyond its ends."""
    texts = list(figure.texts)
    for legend in figure.legends:
        texts += legend.get_texts()
    for axes in figure.axes:
        texts += axes.texts
        for axis in (axes.xaxis, axes.yaxis) if axes.axison else ():
            low, high = sorted(axis.get_view_interval())
            texts += [tick.label1 for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
            texts.append(axis.label)
    return [text for text in texts if text.get_visible() and text.get_text()]


def assert_legible(figure):
    figure.draw_without_rendering()
    assert figure.get_figwidth() == style.COLUMN_INCHES
    boxes = [(text.get_text(), text.get_window_extent()) for text in labels(figure)]
    room = figure.bbox.padded(1)
    for text, box in boxes:
        assert room.contains(*box.min), text
        assert room.contains(*box.max), text
    for (text, box), (other_text, other_box) in itertools.combinations(boxes, 2):
        assert not box.padded(-0.5).overlaps(other_box), (text, other_text)


def test_every_figure_names_its_conditions_and_doubts_legibly():
    simulate("changes", rule="dfo", round_length="200ms")
    stored = Path("out/runs/0001.json")
    stored.write_text(stored.read_text().replace('"ok"', '"strained"'))
    [view] = views_of(Results("out"))
    with style.styled():
        for name, figure in [*figures.of_sweep([view]), *figures.of_run(view)]:
            for expected in view.method, "simulated", f"{view.row.loads} loads", "α = 1", "strained":
                assert expected in words(figure), name
            assert_legible(figure)


def test_a_caption_names_a_dilation_and_no_other_does():
    [view] = simulate("parking-lot", rounds=20)
    assert "dilated" not in captions.conditions([view])
    dilated = replace(view, row=view.row._replace(dilation=20.0))
    assert "dilated 20 times" in captions.conditions([dilated])
    assert "dilated up to 20 times" in captions.conditions([view, dilated])


@pytest.mark.parametrize(
    ("scenario", "is_counted"), [("parking-lot", True), ("leaf-spine,transfers=20", False)]
)
def test_a_caption_does_not_count_a_workloads_pairs_of_nodes_as_flows(scenario, is_counted):
    views = simulate(scenario)
    assert captions.conditions(views).endswith(" flows") == is_counted


def test_the_labels_of_300_flows_keep_apart():
    [view] = simulate("abilene,flows=300", rounds=20)
    with style.styled():
        assert_legible(comparing_figures.achieved([view]))
        assert_legible(run_figures.rates(view))


def test_the_bars_and_the_trade_off_agree_with_the_table_of_runs():
    [view] = simulate("changes")
    with style.styled():
        bars = comparing_figures.achieved([view])
        point, optimum = comparing_figures.trade_off([view]).axes[0].lines
    assert sum(bar.get_width() for bar in bars.axes[0].patches) == pytest.approx(view.row.throughput_mbps)
    assert "means over the judged phases" in words(bars)
    assert list(point.get_xydata()[0]) == [view.row.evenness, view.row.throughput_mbps]
    assert optimum.get_xydata() == pytest.approx(point.get_xydata(), rel=0.01)


def test_a_figure_says_that_it_has_only_the_first_seed():
    views = simulate("parking-lot", alpha="1,2", seed="1,2", rounds=60)
    with style.styled():
        figure = comparing_figures.achieved([view for view in views if view.row.seed == 1])
        assert "2 of 4 runs: only the first seed and repeat" in words(figure)
        assert_legible(figure)
