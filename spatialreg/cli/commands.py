"""One function for each command."""

from __future__ import annotations

import textwrap
from argparse import Namespace
from typing import Any

import spatialreg as sr
from spatialreg.cli import findings, inputs, links, maps, outputs
from spatialreg.cli.flags import FIT_OPTIONS, UsageError, given, need
from spatialreg.data import bundled
from spatialreg.data.files import as_path, read_whole, resource, write_whole
from spatialreg.errors import SpatialRegError, check_number
from spatialreg.formula import parse
from spatialreg.report.content import Source
from spatialreg.report.page import write_report

_CANDIDATES = "inc + open + plumb + discbd + nsa + ew + cp"
_DEMO: tuple[tuple[str, str, dict[str, Any]], ...] = (
    ("no2 + o3 ~ sig(traj, m=auto)", "air", {"coords": ("lon", "lat")}),
    (f"crime + hoval ~ select({_CANDIDATES})", "columbus", {"coords": ("x", "y")}),
    ("yield ~ gmrf(row, col, m=auto)", "wheat", {}),
    ("sst ~ cov(month, by=year, m=auto)", "elnino", {}),
)


def fit(arguments: Namespace) -> None:
    """Fit a formula, then save, report and print it."""
    formula = parse(arguments.formula)
    options = _fit_options(arguments)
    panel = arguments.panel
    need(arguments, ("title", "template"), "report")
    findings.check_flags(arguments, formula.method)
    sources = [*inputs.check_flags(arguments, panel), arguments.template]
    links.check_flags(arguments, panel)
    outputs.check_outputs([arguments.output, arguments.save, arguments.report], sources)
    if arguments.template is not None:
        read_whole(arguments.template)
    table = inputs.read_table(arguments, formula, panel)
    if arguments.weights is not None:
        options["w"] = links.read_weights(arguments, table, panel)
    result = sr.fit(arguments.formula, table, **options)
    text = _account(result, arguments)
    if arguments.save is not None:
        result.save(arguments.save)
    if arguments.report is not None:
        result.report(arguments.report, arguments.title, arguments.template)
    outputs.emit(text, arguments.output)


def _fit_options(arguments: Namespace) -> dict[str, Any]:
    need(arguments, ("kernel",), "cutoff")
    if (arguments.cov_type == "conley") != (arguments.cutoff is not None):
        raise UsageError("--cov-type conley and --cutoff DISTANCE go together.")
    if (arguments.cov_type == "cluster") != (arguments.groups is not None):
        raise UsageError("--cov-type cluster and --groups COLUMN go together.")
    if arguments.panel is not None and len(arguments.panel) != 2:
        raise UsageError("--panel takes two columns, the site and the period, as in station,date.")
    options = given(arguments, FIT_OPTIONS)
    if arguments.case_weights is not None:
        options["weights"] = arguments.case_weights
    if details := given(arguments, ("cutoff", "kernel", "groups")):
        options["cov_kwds"] = details
    return options


def _account(result: Any, arguments: Namespace) -> str:
    found = list(findings.findings(result, arguments))
    return outputs.result_text(result, found, arguments.format, arguments.alpha)


def _method(result: sr.Result) -> str:
    """Name a result's method, as a formula does."""
    return type(result.model).__name__.lower()


def show(arguments: Namespace) -> None:
    """Print a saved fit, and the tables that are asked for."""
    outputs.check_outputs([arguments.output], [arguments.model])
    result = sr.load(arguments.model)
    findings.check_flags(arguments, _method(result))
    outputs.emit(_account(result, arguments), arguments.output)


def compare(arguments: Namespace) -> None:
    """Print saved fits side by side."""
    check_number("--alpha", arguments.alpha, 0, 1)
    files = arguments.models
    stems = [as_path(file).stem for file in files]
    names = arguments.names or (stems if len(set(stems)) == len(stems) else files)
    if not len(set(names)) == len(names) == len(files):
        raise UsageError(f"The fits need {len(files)} different names. Give them with --names.")
    if arguments.lr_test and len(files) < 2:
        raise UsageError("--lr-test needs two fits or more, each nested in the next.")
    outputs.check_outputs([arguments.output], files)
    results = {name: sr.load(file) for name, file in zip(names, files, strict=True)}
    found = [findings.lr_tests(results)] if arguments.lr_test else []
    text = outputs.comparison_text(results, found, arguments.format, arguments.alpha)
    outputs.emit(text, arguments.output)


def predict(arguments: Namespace) -> None:
    """Write the rows of the data, each with its prediction and intervals, as a table or a map."""
    check_number("--alpha", arguments.alpha, 0, 1)
    ending = maps.map_ending(arguments.output, arguments.format, arguments.crs)
    result = sr.load(arguments.model)
    call = result.model.call
    panel = call.options.get("panel")
    sources = [arguments.model, *inputs.check_flags(arguments, panel)]
    links.check_flags(arguments, panel)
    outputs.check_outputs([arguments.output], sources)
    if _method(result) in ("gmrf", "covariance"):
        for flag in given(arguments, ("kind", "coords", "weights")):
            raise UsageError(f"--{flag} is for a regression, not gmrf() or cov(). Leave it out.")
    options = given(arguments, ("kind", "coords"))
    table = None
    if arguments.data is not None:
        formula = parse(call.formula) if call.formula else None
        table = inputs.read_table(arguments, formula, panel, call.table)
        if arguments.weights is not None:
            options["w"] = links.read_weights(arguments, table, panel)
    predicted = result.get_prediction(table, **options).summary_frame(arguments.alpha)
    rows, predicted = outputs.labelled_rows(call.table if table is None else table, predicted)
    frame = outputs.beside(rows, predicted)
    if ending is None:
        outputs.emit(outputs.frame_text(frame, arguments.format), arguments.output)
        return
    places = maps.find_places(call, rows, table is not None, arguments.coords, arguments.crs)
    maps.write_map(arguments.output, ending, frame, predicted.shape[1], places)


def report(arguments: Namespace) -> None:
    """Write one report of saved fits."""
    models, page = arguments.models, arguments.output
    if len(models) > 1 and models[-1].lower().endswith((".html", ".htm")):
        *models, page = models
    outputs.check_outputs([page], [*models, arguments.template])
    sr.report([sr.load(model) for model in models], page, arguments.title, arguments.template)
    print(f"Wrote {page}")


def datasets(arguments: Namespace) -> None:
    """List the data sets, describe one, or copy their files to a folder."""
    names = bundled.names() if arguments.name is None else [arguments.name]
    if arguments.export is not None:
        _export(names, arguments.export)
    elif arguments.name is not None:
        print(bundled.describe(arguments.name))
    else:
        for name in names:
            line = f"{name:<13}{bundled.describe(name).splitlines()[0]}"
            print(textwrap.fill(line, 80, subsequent_indent=" " * 13))


def _export(names: list[str], destination: str) -> None:
    folder = as_path(destination)
    files = {
        folder / file.name: file.read_bytes() for name in names for file in bundled.files(name)
    }
    files[folder / "spatialreg-datasets.md"] = (resource("datasets") / "README.md").read_bytes()
    for target, content in files.items():
        if target.exists() and read_whole(target) != content:
            raise SpatialRegError(f"'{target}' exists and differs. Move it, or export elsewhere.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SpatialRegError(f"Cannot make the folder '{folder}': {error.strerror}.") from error
    for target, content in files.items():
        print(f"Wrote {write_whole(target, content)}")


def demo(arguments: Namespace) -> None:
    """Fit each method to shipped data, print the summaries and write one report."""
    outputs.check_outputs([arguments.output], [])
    results = []
    for formula, name, options in _DEMO:
        results.append(sr.fit(formula, bundled.load(name), **options))
        print(results[-1].summary(), end="\n\n\n", flush=True)
    sources = [
        Source(f'data = sr.datasets.load("{name}")', bundled.caption(name)) for _, name, _ in _DEMO
    ]
    page = write_report(results, sources, arguments.output, "Four methods on the shipped data")
    print(f"Wrote {page.resolve()}")
