"""The README and the manual show what their examples print, and the runner that says so can tell when they do not."""

import re
import runpy
from types import SimpleNamespace

import pytest
from samples import TESTS

import bayes_sfa as sfa

examples = SimpleNamespace(**runpy.run_path(str(TESTS.parent / "docs/examples.py")))
TOTALLED = "plot,area,maize\na,1.5,1200\nb,0.8,650\nc,2.1,1900\nd,1.2,870\nTotal,5.6,4620\n"


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in examples.PAGES if examples.has_examples(page)], ids=lambda x: x.stem)
@pytest.mark.newest_stack
def test_a_page_shows_what_its_examples_print(page):
    problems = list(examples.stale(page, examples.run_as_a_reader(page)))
    assert not problems, "\n".join([*problems, "If the change is meant, run `make docs-examples` and reread the page."])


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"auto(?:function|class|exception):: (\w+)$", (examples.ROOT / "docs/api.md").read_text(), re.M)
    assert sorted(listed) == sorted(set(sfa.__all__) - {"__version__"})


@pytest.mark.parametrize(
    ("fresh", "same"),
    [
        ("output    0.50 -0.00\nof 1,026 rows, up 21%", True),
        ("output 0.30 0.01\nof 1,026 rows, up 20%", False),
        ("output -0.48 0.01\nof 1,026 rows, up 20%", False),
        ("output 0.48 0.01\nof 526 rows, up 20%", False),
        ("output 0.48 0.01\nof 1,026 rows, up 9%", False),
        ("output 0.48 NaN\nof 1,026 rows, up 20%", False),
        ("output 0.48 0.01 0.01\nof 1,026 rows, up 20%", False),
        ("output 0.48 0.01\nof 1,026 rows, down 20%", False),
    ],
)
def test_outputs_may_differ_only_by_spacing_and_chance(fresh, same):
    assert (examples.difference("output 0.48 0.01\nof 1,026 rows, up 20%", fresh) is None) == same


def test_writing_mends_a_stale_page_and_a_changed_plot_is_noticed(tmp_path):
    page, code = tmp_path / "page.md", "import matplotlib.pyplot as plt\nplt.title('Land')\nprint(6 * 7)\n"
    page.write_text(f"Before\n\n```python\n{code}```\n\n```output\n7\n```\n\n![A plot](plot.png)\n\nAfter\n")
    assert "7 has become 42" in next(examples.stale(page, examples.run(page, tmp_path)))
    examples.store(page, examples.run(page, tmp_path))
    assert page.read_text().endswith("```output\n42\n```\n\n![A plot](plot.png)\n\nAfter\n")
    assert list(examples.stale(page, examples.run(page, tmp_path))) == []
    page.write_text(page.read_text().replace("Land", "Labour"))
    assert "The plot now reads:\nLabour" in next(examples.stale(page, examples.run(page, tmp_path)))


@pytest.mark.parametrize(
    ("block", "said"),
    [
        ("```python\nimport warnings\nwarnings.warn('Mind this')\n```", "It warned: UserWarning: Mind this"),
        ("<!-- warns -->\n```python\npass\n```", "ran cleanly"),
        ("<!-- fails -->\n```python\npass\n```", "ran cleanly"),
        ("```sh\nbayes-sfa check absent.toml\n```", "bayes-sfa check absent.toml failed"),
        (f"<!-- file: a.csv -->\n```text\n{TOTALLED}```\n\n```sh\nbayes-sfa check a.csv\n```", "It warned"),
        ("```sh\nbayes-sfa check --no-such-option\n```", "failed"),
        ("```python\npass\n```\n\n![A plot](plot.png)", "draws nothing"),
    ],
)
def test_an_example_that_misbehaves_fails(tmp_path, block, said):
    page = tmp_path / "page.md"
    page.write_text(f"{block}\n")
    with pytest.raises(RuntimeError, match=said):
        examples.run(page, tmp_path)


@pytest.mark.parametrize("mark", ["", "<!-- not run: it writes a file -->\n"])
def test_a_python_block_is_run_unless_it_is_marked_and_a_marked_one_keeps_its_output(tmp_path, mark):
    page, code = tmp_path / "page.md", "import pathlib\npathlib.Path('written.txt').touch()\n"
    page.write_text(f"{mark}```python\n{code}```\n\n```output\nAs it was\n```\n")
    examples.store(page, examples.run(page, tmp_path))
    assert (tmp_path / "written.txt").exists() == (not mark)
    assert ("As it was" in page.read_text()) == bool(mark)
