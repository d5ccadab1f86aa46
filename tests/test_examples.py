import re
from pathlib import Path

from matplotlib.image import imread

from examples import drift, river_pipeline

ROOT = Path(__file__).parent.parent


def test_the_river_pipeline_finds_the_topics(capsys):
    river_pipeline.main()
    score, *clusters = capsys.readouterr().out.splitlines()
    assert float(score.split()[1]) > 0.95
    topics = [set(words.split()) for words in river_pipeline.WORDS.values()]
    found = [[set(line.split()[1:]) < topic for topic in topics].index(True) for line in clusters]
    assert sorted(found) == [0, 1, 2]


def test_the_picture_shows_our_centers_following_the_clusters(tmp_path, capsys):
    drift.main(str(tmp_path / "drift.png"))
    assert "streamgc: 1.00" in capsys.readouterr().out
    assert imread(tmp_path / "drift.png").std() > 0.05


def test_the_readmes_python_runs():
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL):
        exec(code, names)
    assert names["model"].n_learned > 1000


def test_every_link_in_the_docs_leads_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("plugins/*/README.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
