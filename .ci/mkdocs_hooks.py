"""Adjust the site of the manual. The credits of the data are kept beside the data."""

import re
from pathlib import Path

from mkdocs.structure.files import File

CREDITS = Path(__file__).parents[1] / "datasets" / "README.md"


def on_files(files, config):
    files.append(File.generated(config, "datasets.md", content=CREDITS.read_text("utf-8")))
    return files


def on_page_markdown(markdown, **_):
    return markdown.replace("../datasets/README.md", "datasets.md")


def on_page_content(html, **_):
    """Leave defaults to the signatures: mkdocstrings takes an option's first choice for one."""
    return re.sub(r",\s*default:\s*<code>.*?</code>\s*", "", html)
