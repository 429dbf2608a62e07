"""Reading formulas, their limits, and that no text runs code."""

import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spatialreg import SpatialRegError
from spatialreg.formula import build_design, parse
from spatialreg.formula.functions import FUNCTIONS
from spatialreg.formula.syntax import read_sides


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("x*z*k", "1 x z k x:z x:k z:k x:z:k"),
        ("(x + z + k)^2 - z:x", "1 x z k x:k z:k"),
        ("(x + z)**99", "1 x z x:z"),
        ("(x + z)/k", "1 x z x:z:k"),
        ("x/z/k", "1 x x:z x:z:k"),
        ("k %in% (x + z)", "1 k:x:z"),
        ("x:z + z:x + x:x", "1 x x:z"),
        ("-1 + x", "x"),
        ("x + -1", "x"),
        ("(0 + x) + z", "x z"),
        ("0 + x + 1", "1 x"),
        ("x - 0", "1 x"),
        ("(. - g - h)^2 - x:k", "1 x z k x:z z:k"),
        ("x +\n  z", "1 x z"),
    ],
)
def test_terms_expand_as_in_r(data, terms, expected):
    columns = build_design(f"y ~ {terms}", data).columns
    assert " ".join(columns).replace("Intercept", "1") == expected


@pytest.mark.parametrize(
    ("left", "names"),
    [
        ("y + log(x)", ("y", "log(x)")),
        ("cbind(y, x + z)", ("y", "x + z")),
        ("y/x", ("y / x",)),
    ],
)
def test_responses(data, left, names):
    assert build_design(f"{left} ~ 1", data).responses == names


def test_special_terms_choose_the_method():
    assert parse("y ~ sig + cov").method == "regression"
    assert parse("y ~ select(.)").method == "selection"
    assert [s.label for s in parse("y ~ sig(a, m=2) + sig(`b c`)").specials] == [
        "sig(a)",
        "sig(`b c`)",
    ]
    formula = parse("y ~ 0 + cov(lon, 'lat', by=c(year, site))")
    assert formula.method == "covariance"
    assert (formula.specials[0].columns, formula.specials[0].by) == (
        ("lon", "lat"),
        ("year", "site"),
    )


def test_options_are_evaluated_without_the_columns():
    text = "a=auto, b='auto', c=TRUE, d=c(1, 2.5), e=[haar, f], f=-3, g=2*pi, h=1:3, i=None, j=v"
    special = parse(f"y ~ gmrf(r, c, by=t, {text}, k=f(2), l=10^c(0, 1))").specials[0]
    grid = np.arange(3)
    options = special.options("abcdefghijkl", {"f": abs, "v": grid})
    assert options.pop("j") is grid
    assert options == {
        **{"a": "auto", "b": "auto", "c": True, "d": [1, 2.5], "e": ["haar", abs], "f": -3},
        **{"g": 2 * np.pi, "h": [1, 2, 3], "i": None, "k": 2, "l": [1, 10]},
    }


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("x + z", "one '~'"),
        ("~ x", "has a response"),
        ("y ~ x +", "missing at the end"),
        ("y ~ log(x", r"closing '\)'"),
        ("y ~ wind speed", "backticks"),
        ("y ~ d$x", "backticks"),
        ("y ~ `x", "never closed"),
        ("y ~ x^2", r"I\(x\^2\)"),
        ("y ~ x/1000", r"I\(x / 1000\)"),
        ("y ~ 2020", "`2020`"),
        ("y ~ x + (x|g)", "random slopes"),
        ("y - z ~ x", r"I\(y - z\)"),
        ("y + y ~ x", "twice"),
        ("y ~ x + y", "both sides"),
        ("g ~ x", "holds labels"),
        ("y ~ offset(z) + cov(x)", "Subtract"),
        ("y ~ I(2)", "one value a row"),
        ("y ~ I(x * c(1, 2))", "column with a list"),
        ("y ~ cc(x)", "a df such as 4"),
        ("y ~ (x||g)", r"write '\|' for"),
        ("y ~ cut(x, quantile(x))", "include.lowest=TRUE"),
        ("y ~ cut(x, c(1, 1, 2))", "distinct numbers"),
        ("y ~ cut(x, list(z, 1, 2))", "distinct numbers"),
        ("y ~ cut(x, 3, labels=c('a', 'b'))", "one label for each"),
        ("y ~ cut(x, seq(0, 9, -1))", "must lead from"),
        ("y ~ I(x > quantile(x, 50))", "between 0 and 1"),
        ("y ~ poly(k, 5)", "distinct values"),
        ("y ~ factor(g, levels=c('a', 'b'))", "meets 'c'"),
        ("y ~ gmrf(p) + select(x)", "different methods"),
        ("y ~ gmrf(a, b) + gmrf(c, d)", "only one"),
        ("y + z ~ cov(t)", "one response"),
        ("y ~ x:sig(p)", "on its own"),
        ("y ~ select(x + sig(p))", "on its own"),
        ("y ~ sig(p, 3)", "options by name"),
        ("y ~ sig(p, m=1, m=2)", "twice"),
        ("y ~ gmrf(k, log(x))", "names of columns"),
        ("y ~ select(x - 1)", "outside"),
        ("y ~ x + select(x)", "no candidates"),
        (None, "must be a string"),
    ],
)
def test_mistakes_get_advice(data, formula, advice):
    with pytest.raises(SpatialRegError, match=advice):
        build_design(formula, data)


def total(count):
    return "(" + " + ".join(f"v{i}" for i in range(count)) + ")"


@pytest.mark.parametrize(
    ("terms", "limit"),
    [
        ("x + " * 20_000 + "x", "characters"),
        ("(" * 5000 + "x" + ")" * 5000, "nesting"),
        ("I(" + "-" * 5000 + "x)", "nesting"),
        ("I(" + "x^" * 5000 + "x)", "nesting"),
        ("I(" + "(" * 40 + "x" + ":x*x+x<x&x|x)" * 40 + ")", "nesting"),
        (total(100) + "^3", "terms"),
        (":".join(f"v{i}" for i in range(9)), "variables in one term"),
        (":".join([total(8) + "^8"] * 100), "steps"),
        ("C(a):C(b)", "columns in the design"),
        ("C(x)", "levels"),
        ("poly(x, 1e9)", "columns in poly"),
        ("bs(x, df=1e9)", "columns in bs"),
        ("bs(x, degree=400)", "degrees"),
        ("I(x %in% 1:1e12)", "range"),
    ],
    ids=lambda value: value[:20],
)
def test_limits_refuse_before_allocating(terms, limit):
    import formulaic  # noqa: F401  (its import is not the memory in question)

    i = np.arange(20_000)
    table = pd.DataFrame({"y": i, "x": i / 7, "a": i % 1000, "b": i % 999})
    traced = limit != "steps"  # Tracing would slow that case tenfold.
    if traced:
        tracemalloc.start()
    try:
        with pytest.raises(SpatialRegError, match=f"Too many [a-z ]*{limit}"):
            build_design(f"y ~ {terms}", table)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_long_sum_is_not_deep():
    table = pd.DataFrame(np.ones((2, 1501)), columns=["y", *(f"v{i}" for i in range(1500))])
    assert build_design(f"y ~ {total(1500)}", table).x.shape == (2, 1501)


@pytest.mark.parametrize(
    "term",
    [
        "open('{path}', 'w')",
        "__import__('pathlib').Path('{path}').touch()",
        "np.save('{path}', x)",
        "x.to_csv('{path}')",
        "I(x.__class__)",
        "I(x[0])",
        "I(lambda: 0)",
        "np.add(x, 1, x)",
        "np.add(x, 1, out=x)",
        "np.add.at(x, 0, 1)",
        "I(x * tmp_path)",
        "`open('{path}', 'w')`",
    ],
)
def test_python_is_out_of_reach(data, tmp_path, term):
    before = data.copy(deep=True)
    with pytest.raises(SpatialRegError):
        build_design("y ~ " + term.format(path=(tmp_path / "made").as_posix()), data)
    assert not list(tmp_path.iterdir())
    pd.testing.assert_frame_equal(data, before)


def test_names_and_cells_are_never_evaluated(tmp_path):
    code = f"open({str(tmp_path / 'made')!r}, 'w')"
    design = build_design("y ~ 0 + .", {"y": [1, 2, 4], code: [code, "{x}", "{x}"]})
    assert design.columns[1].endswith("[{x}]")
    assert not list(tmp_path.iterdir())


def test_numeric_terms_do_not_import_formulaic():
    code = (
        "import sys; from spatialreg.formula import build_design;"
        "build_design('y ~ x * log(x)', {'y': [1, 2], 'x': [3, 4]});"
        "sys.exit('formulaic' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


TABLE = pd.DataFrame(
    {
        "y": np.sin(np.arange(24)),
        "x": np.arange(24) / 7 + 1,
        "k": np.arange(24) % 4,
        "g": list("abc") * 8,
        "flag": np.arange(24) % 5 == 0,
        "day": pd.date_range("2020-01-01", periods=24),
    }
)
ATOMS = [
    *TABLE,
    *TABLE,
    ".",
    "0",
    "1",
    "2",
    "4",
    "1e999",
    "'a'",
    "TRUE",
    "NULL",
    "NA",
    "contr.sum",
    "[]",
]
SIGNS = ["+", "-", "*", "/", ":", "^", "%in%", "%%", "==", "<", "&", "|"]
CALLS = [name for name in FUNCTIONS if "np." not in name]
CALLS += [
    "np.isnan",
    "np.left_shift",
    "np.clip",
    "select",
    "sig",
    "gmrf",
    "cov",
    "cbind",
    "eval",
    "",
]
KEYS = ["", "", "", "df=", "knots=", "levels=", "by=", "center=", "raw=", "bounds="]


def compound(inner):
    argument = st.builds("{}{}".format, st.sampled_from(KEYS), inner)
    arguments = st.lists(argument, max_size=2).map(lambda more: "".join(f", {a}" for a in more))
    return st.one_of(
        st.builds("{}({}{})".format, st.sampled_from(CALLS), inner, arguments),
        st.builds("{} {} {}".format, inner, st.sampled_from(SIGNS), inner),
        st.builds("{}({})".format, st.sampled_from(["I", "-", "!", "C"]), inner),
    )


EXPRESSIONS = st.recursive(st.sampled_from(ATOMS), compound, max_leaves=6)
SOUP = st.lists(st.sampled_from([*ATOMS, *SIGNS, *"()[]{},=~`'\\ ", "log(", "exec("])).map("".join)
TEXTS = st.one_of(
    st.text(),
    st.one_of(st.text(), SOUP, EXPRESSIONS).map("y ~ {}".format),
    EXPRESSIONS.map("y ~ I({})".format),
    EXPRESSIONS.map("{} ~ x".format),
)
WATCH = {"thread": None, "events": []}
EVENTS = ("compile", "exec", "open", "os.system", "subprocess.Popen")


def audit(event, arguments):
    # Python raises these events whenever text becomes code, or a file or process is opened.
    if event in EVENTS and WATCH["thread"] == threading.get_ident():
        WATCH["events"].append((event, arguments))


def outcome(text):
    try:
        return build_design(text, TABLE)
    except SpatialRegError:
        return None


@pytest.fixture(scope="module")
def _audited():
    sys.addaudithook(audit)


@pytest.mark.usefixtures("_audited")
@pytest.mark.filterwarnings("error")
@settings(max_examples=600)
@given(TEXTS)
def test_any_text_gives_a_design_or_our_error_and_runs_no_code(text):
    outcome(text)  # Imports on first use do run code.
    WATCH.update(thread=threading.get_ident(), events=[])
    try:
        design = outcome(text)
    finally:
        WATCH["thread"] = None
    assert WATCH["events"] == []
    if design is not None:
        assert np.isfinite(design.x).all() and np.isfinite(design.y).all()
        np.testing.assert_allclose(design.new_x(TABLE[::-2]), design.x[::-2], atol=1e-9)
        right = read_sides(text)[1].source
        assert read_sides(f"y ~ {right}")[1].source == right
