from importlib.metadata import version as installed

project = "xcausal"
author = "The xcausal developers"
copyright = f"2026, {author}"
release = installed("xarray-causal")

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "literal"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
html_theme_options = {"description": "What drives what, and where?", "page_width": "1100px"}
