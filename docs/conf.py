"""The manual as a site: sphinx-build -W docs build/manual

The pages are written to read well in the repository too, so what only Sphinx understands is added here.
"""

import re
from pathlib import Path

import stromata

ROOT = Path(__file__).parents[1]

project = html_title = "stromata"
release = stromata.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
exclude_patterns = ["tools"]
smartquotes_action = "D"  # Quotes stay straight, since they are often to be typed.

html_theme = "furo"
html_show_copyright = html_copy_source = False
copybutton_exclude = ".gp, .go"  # A doctest's prompts and output.
myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"


def home():
    """Return the README, with a menu made from its tables of pages."""
    text = re.sub(r'(\]\(|src=")docs/', r"\1", (ROOT / "README.md").read_text(encoding="utf-8"))
    for title, rows in re.findall(r"(?m)^\| (.+?) \|.*\n\| --- .*\n((?:\| \[[^]]+\]\([\w-]+\.md\).*\n)+)", text):
        pages = "".join(f"{name} <{page}>\n" for name, page in re.findall(r"(?m)^\| \[(.+?)\]\((.+?)\)", rows))
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{pages}```\n"
    return re.sub(r"\]\((LICENSE|CITATION\.cff)\)", r"](../\1)", text)


def reference_entry(match):
    module, name = match.groups()
    entry = f"autoclass:: {module}.{name}\n   :members:" if name[0].isupper() else f"autofunction:: {module}.{name}"
    # These two have much from private base classes. The other components inherit the same as Rule.
    if name in ("Rule", "World"):
        entry += "\n   :inherited-members:"
    return f"```{{eval-rst}}\n.. {entry}\n```"


def adapt_page(app, name, source):
    text = home() if name == "index" else source[0].replace("](../README.md", "](index.md")
    text = re.sub(r'(?m)^```(\w+)(?: slow)? title="(.+)"$', r"```{code-block} \1\n:caption: \2\n", text)
    source[0] = (
        re.sub(r"(?m)^- `(stromata[\w.]*)\.(\w+).*(?:\n  .*)*", reference_entry, text) if name == "api" else text
    )


def adapt_docstring(app, what, name, item, options, lines):
    # reStructuredText lets no letter follow a closing backtick, as in `Field`s.
    lines[:] = [re.sub(r"(`[\w.]+`)(?=\w)", r"\1\\ ", line) for line in lines]
    if what in ("property", "attribute") and lines:  # Napoleon takes all before their first colon for a type.
        lines[0] = f": {lines[0]}"


def hide_private_constructors(app, what, name, item, options, signature, returns):
    return ("", None) if what == "class" and signature and "Parameters\n" not in item.__doc__ else None


def setup(app):
    app.connect("source-read", adapt_page)
    app.connect("autodoc-process-docstring", adapt_docstring, priority=0)
    app.connect("autodoc-process-signature", hide_private_constructors)
