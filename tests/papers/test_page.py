"""The validation page holds what the script measures."""

import re

from benchmarks import papers


def test_every_experiment_has_its_table():
    tables = re.findall(r"<!-- (\w+) -->\n\n\|", papers.PAGE.read_text("utf-8"))
    assert set(papers.EXPERIMENTS) <= set(tables)


def test_an_update_restores_one_table_and_leaves_the_rest(tmp_path, monkeypatch):
    page = papers.PAGE.read_text("utf-8")
    copy = tmp_path / "validation.md"
    copy.write_text(page.replace("| α |", "| stale |\n| α |"), "utf-8")
    assert copy.read_text("utf-8") != page
    monkeypatch.setattr(papers, "PAGE", copy)
    papers.main(["maps_2014", "--update"])
    assert copy.read_text("utf-8") == page
    assert (tmp_path / "figures" / "maps_2014.png").exists()
