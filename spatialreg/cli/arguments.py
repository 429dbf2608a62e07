"""The commands and their arguments."""

from __future__ import annotations

import argparse
from typing import Any, NoReturn

from spatialreg._version import __version__
from spatialreg.cli import flags

_SAVED = "written by fit --save"
_EXAMPLES = """examples:
  spatialreg demo
  spatialreg datasets --export data
  spatialreg fit "crime ~ inc + hoval" data/columbus.csv --coords x,y --save crime.sreg
  spatialreg fit "crime ~ inc + W(inc)" tracts.gpkg --weights queen --report durbin.html
  spatialreg show crime.sreg --impacts --diagnostics
  spatialreg predict crime.sreg data/columbus.csv --output predicted.gpkg
  spatialreg report crime.sreg --output crime.html
"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would stop working when a flag is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise flags.UsageError(f"{message}. See '{self.prog} --help'.")


def parse_arguments(argv: list[str]) -> argparse.Namespace:
    """Read the command line. With no command, show the help."""
    parser = _Parser(
        prog="spatialreg",
        description="Spatial statistics from R-style formulas.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"spatialreg {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, declare, purpose in (
        ("fit", _fit, "fit a formula to a file and print the result"),
        ("show", _show, "print a saved fit, with its impacts, diagnostics or effects"),
        ("compare", _compare, "set saved fits side by side"),
        ("predict", _predict, "predict from a saved fit, with intervals"),
        ("report", _report, "write one HTML report of saved fits"),
        ("datasets", _datasets, "list, describe or export the shipped data"),
        ("demo", _demo, "fit all four methods to the shipped data and write a report"),
    ):
        description = f"{purpose[0].upper()}{purpose[1:]}."
        declare(commands.add_parser(name, help=purpose, description=description))
    return parser.parse_args(_close_lists(argv) or ["--help"])


def _close_lists(argv: list[str]) -> list[str]:
    """Tie a list to its flag where it is plainly whole, so that positional arguments may follow."""
    closed: list[str] = []
    for word, following in zip(argv, [*argv[1:], ""], strict=False):
        if closed and closed[-1] in flags.LISTS and ("," in word.strip(",") or "~" in following):
            closed[-1] += f"={word}"
        else:
            closed.append(word)
    return closed


def _fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("formula", metavar="FORMULA", help='in quotes, such as "y ~ x1 + x2"')
    parser.add_argument("data", metavar="DATA", help="a table, a GIS layer or a raster")
    flags.add_model(parser)
    flags.add_paths(parser)
    flags.add_reading(parser)
    flags.add_findings(parser)
    output = flags.add_output(parser, "text")
    output.add_argument("--save", metavar="FILE", help="save the fit, for the other commands")
    output.add_argument("--report", metavar="FILE", help="write an HTML report")
    _page(output)


def _show(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="FIT", help=f"a file {_SAVED}")
    flags.add_findings(parser)
    flags.add_output(parser, "text")


def _compare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("models", metavar="FIT", nargs="+", help=f"files {_SAVED}")
    add("--names", action=flags.Names, nargs="+", metavar="A,B", help="default: the files' names")
    add("--lr-test", action="store_true", help="test each fit against the one before it")
    flags.add_output(parser, "text")


def _predict(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="FIT", help=f"a file {_SAVED}")
    add("data", metavar="DATA", nargs="?", help="new rows (default: the fit's own)")
    add("--kind", choices=("conditional", "trend", "reduced"), help="for a spatial regression")
    flags.add_places(parser)
    flags.add_paths(parser)
    flags.add_reading(parser)
    output = flags.add_output(parser, "csv", "; .gpkg, .nc and .tif give maps")
    output.add_argument("--crs", help="the map's CRS, such as EPSG:32632, if no file states one")


def _report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("models", metavar="FIT", nargs="+", help=f"files {_SAVED}")
    _page_file(parser, "report.html")
    _page(parser)


def _datasets(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="one data set (default: all)")
    parser.add_argument(
        "--export", metavar="FOLDER", nargs="?", const=".", help="copy the files (default: here)"
    )


def _demo(parser: argparse.ArgumentParser) -> None:
    _page_file(parser, "spatialreg-demo.html")


def _page_file(parser: argparse.ArgumentParser, default: str) -> None:
    names = ("--output", "-o", "--report")
    parser.add_argument(*names, metavar="FILE", default=default, help=f"default: {default}")


def _page(group: Any) -> None:
    group.add_argument("--title", help="the report's title")
    group.add_argument("--template", metavar="FILE", help="your own Jinja2 template")
