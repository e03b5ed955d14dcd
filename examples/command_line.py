"""The arguments that the examples share."""

import argparse
import sys
from pathlib import Path


def _parser(description):
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--figure", type=Path, default=Path(sys.argv[0]).with_suffix(".png").name)
    return parser


def figure_path(description):
    return _parser(description).parse_args().figure


def arguments(description):
    """The path of the data, and that of the figure to draw."""
    parser = _parser(description)
    parser.add_argument("path", type=Path, nargs="?", help="the data file")
    options = parser.parse_args()
    if options.path is None or not options.path.is_file():
        parser.error(f"give the path of the data file.\n\n{description}")
    return options.path, options.figure
