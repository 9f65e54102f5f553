"""The manual's examples print what it shows, its links lead somewhere, and its API is complete.

``python tests/test_docs.py [PAGE ...]`` rewrites the output blocks.
"""

import contextlib
import inspect
import io
import re
import tempfile
from pathlib import Path

import pandas as pd
import pytest

import ehql

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^(```python\n(.*?)^```\n)(?:\n```text\n(.*?)^```\n)?", re.M | re.S)
DECIMAL = re.compile(r"-?\d+\.(\d+)")
# The figures of a run's verdict swing widely from one processor to the next.
MASKED = re.compile(r"(R-hat at most|ESS at least|chains of|draws, after) [\d,.]*\d")
# Another processor gives other draws. A decimal may then be off by the lesser of these, and by
# one more in its last place. Whole numbers are counts, and must be equal.
ABSOLUTE, RELATIVE = 0.05, 0.15


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def name_of(page):
    return page.name


def run_examples(text):
    """What each Python block of a page prints."""
    namespace, outputs = {"__name__": __name__}, []
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        pd.option_context("display.width", 100, "display.max_columns", 20),
    ):
        for _, code, _ in EXAMPLE.findall(text):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(code, "<example>", "exec"), namespace)
            outputs.append(re.sub(r" +$", "", printed.getvalue(), flags=re.M))
    return outputs


def agree(shown, printed):
    def layout(text):
        """A minus takes the place of a space, and trailing zeros may be left out."""
        return DECIMAL.sub(lambda number: " #" if number[0][0] == "-" else "#", text)

    def near(ours, theirs):
        last_place = 10 ** -max(len(ours[1]), len(theirs[1]))
        allowed = min(ABSOLUTE, RELATIVE * abs(float(ours[0]))) + last_place
        return abs(float(ours[0]) - float(theirs[0])) <= allowed + 1e-12

    shown, printed = (MASKED.sub(r"\1", text) for text in (shown, printed))
    return layout(shown) == layout(printed) and all(
        map(near, DECIMAL.finditer(shown), DECIMAL.finditer(printed))
    )


def disagreements(text):
    return [
        f"{code}\nThe page shows:\n{shown}\nThe code prints:\n{printed}"
        for (_, code, shown), printed in zip(EXAMPLE.findall(text), run_examples(text), strict=True)
        if not agree(shown, printed)
    ]


def with_outputs(text):
    outputs = iter(run_examples(text))

    def rewritten(example):
        printed = next(outputs)
        return example[1] + (printed and f"\n```text\n{printed}```\n")

    return EXAMPLE.sub(rewritten, text)


@pytest.mark.filterwarnings("ignore::ehql.EhqlWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=name_of)
def test_the_examples_run_and_print_what_is_shown(page):
    found = disagreements(page.read_text("utf-8"))
    assert not found, "\n".join(found)


@pytest.mark.filterwarnings("ignore::ehql.EhqlWarning")
def test_the_readmes_output_is_not_that_of_ignoring_the_median():
    readme = PAGES[0].read_text("utf-8")
    assert len(disagreements(readme.replace("quantiles={0.5: 0.92}, ", ""))) == 1


@pytest.mark.parametrize(
    ("old", "new", "agrees"),
    [
        ("1.25", "1.29", True),
        ("1.25", "1.253", True),
        ("ESS at least 120", "ESS at least 1,450", True),
        ("-0.00", " 0.01", True),
        ("1.25", "1.35", False),
        ("0.017", "0.022", False),
        (" 0.017", "-0.017", False),
        ("1.25", "nan", False),
        ("20 tables", "21 tables", False),
        ("Converged", "NOT converged", False),
        ("mean  ", "mean ", False),
        ("\nage", " age", False),
    ],
)
def test_only_monte_carlo_error_is_forgiven(old, new, agrees):
    shown = "Converged: ESS at least 120; 20 tables\nmean  1.25\nage   0.017 -0.00\n"
    assert old in shown
    assert agree(shown, shown.replace(old, new)) == agrees


@pytest.mark.parametrize(
    ("code", "shown", "right"),
    [
        ("print(2)", "", "\n```text\n2\n```\n"),
        ("print(2)", "\n```text\n3\n```\n", "\n```text\n2\n```\n"),
        ("x = 2", "\n```text\n2\n```\n", ""),
    ],
    ids=["missing", "wrong", "left over"],
)
def test_a_bad_output_block_fails_and_is_rewritten(code, shown, right):
    page = f"Before.\n\n```python\n{code}\n```\n{{}}\nAfter.\n"
    assert len(disagreements(page.format(shown))) == 1
    assert with_outputs(page.format(shown)) == page.format(right)
    assert disagreements(page.format(right)) == []


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    members = [name for name in vars(ehql.Imputation) if not name.startswith("_")]
    names = [*ehql.__all__, *members, *inspect.signature(ehql.impute).parameters]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", page)] == []


def test_ci_calls_the_readmes_test_command():
    (command,) = [block for block in blocks(PAGES[0], "sh") if "pytest" in block]
    program, _, options = command.strip().rpartition("/")[2].partition(" ")
    last = (ROOT / ".ci" / "run").read_text().splitlines()[-1]
    assert last == f'EHQL_REQUIRE_ALL=1 "$bin/{program}" {options}'


if __name__ == "__main__":  # Rewrites the output blocks.
    import sys

    for page in [Path(name) for name in sys.argv[1:]] or PAGES:
        if (new := with_outputs(old := page.read_text("utf-8"))) != old:
            page.write_text(new, "utf-8")
