"""Sphinx's settings for `make docs`."""

import hashgnn

project = "hashgnn"
release = hashgnn.__version__
html_title = f"hashgnn {release}"
html_theme = "furo"
html_show_copyright = False
html_show_sourcelink = False

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
myst_heading_anchors = 3

default_role = "code"  # Docstrings write code in single backticks, as Markdown does.
napoleon_custom_sections = ["Shapes"]
napoleon_use_ivar = True
napoleon_use_rtype = False
python_maximum_signature_line_length = 100
autodoc_member_order = "bysource"

# Members without an underscore that are torch's hooks, or that only the package's own files use.
_HIDDEN = (
    "get_extra_state set_extra_state extra_repr senders transition relations is_part "
    "from_senders two_way hash_keys sample_sets hash64 check_room"
)
autodoc_default_options = {"exclude-members": ",".join(_HIDDEN.split())}
