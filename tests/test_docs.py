"""The manual points only at what exists."""

import re
from pathlib import Path

import click
import pytest

from energy_pipeline.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def text_of(page):
    return page.read_text(encoding="utf-8")


def links_of(page):
    found = re.findall(r'\]\(([^)\s]+)\)|src="([^"]+)"', text_of(page))
    return [link for pair in found for link in pair if link and "://" not in link]


def anchors_of(page):
    headings = re.findall(r"^#+ (.+)$", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    for link in links_of(page):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_of(target), link


@each_page
def test_source_files_and_benchmarks_that_are_named_exist(page):
    text = text_of(page)
    paths = re.findall(r"`((?:energy_pipeline|dbt_like_sql|tests|benchmarks)/[\w./]*)`", text)
    paths += [f"benchmarks/{name}.py" for name in re.findall(r"-m benchmarks\.([a-z_]+)", text)]
    assert [path for path in paths if not (ROOT / path).exists()] == []


@each_page
def test_commands_and_flags_in_examples_exist(page):
    for name, rest in re.findall(
        r"(?:^|`|/)energy-pipeline ([a-z-]+)([^`#|\n]*)", text_of(page), re.MULTILINE
    ):
        if name.startswith("-"):
            continue
        command = main.get_command(click.Context(main), name)
        assert command, name
        flags = {"--help", *(flag for option in command.params for flag in option.opts)}
        assert set(re.findall(r"--[a-z-]+", rest)) <= flags, f"{name}{rest}"


def test_the_readme_lists_every_page():
    assert {(ROOT / link).resolve() for link in links_of(PAGES[0])} >= set(PAGES[1:])
