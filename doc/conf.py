"""Sphinx settings. Neither the build nor the pages need a network."""

from sphinx_gallery.sorting import ExplicitOrder

import skridge

project = "skridge"
author = "The skridge developers"
copyright = author
release = skridge.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx.ext.viewcode",
    "sphinx-mathjax-offline",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
default_role = "literal"
html_theme = "furo"
html_title = f"skridge {release}"

autodoc_typehints = "none"
numpydoc_show_class_members = False

EXAMPLES = """first_denoising photograph volume video cube bayer colour photon_noise noise_map
camera instruments diagnose measuring how_it_works families_and_presets constraints pipeline
grid_search own_strategies dask backend"""
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "within_subsection_order": ExplicitOrder([f"plot_{name}.py" for name in EXAMPLES.split()]),
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "capture_repr": (),
}
