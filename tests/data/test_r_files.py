"""Files that R itself saves, and the types that a CSV would spell out."""

import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from support import refusal, seen

from sdspec.data.read.readers import read_table
from sdspec.reports.text.data_tables import cells_of
from sdspec.spec.data_keys import Data

SCRIPT = r"""
bad <- rawToChar(as.raw(c(0x63, 0x61, 0x66, 0xe9)))
latin <- bad; Encoding(latin) <- "latin1"
halves <- c(1L, 0L, 5L, 0L, 1L, 2097152L, 0L, 2097152L)
d <- data.frame(
  y = 4:1, real = as.numeric(1:-2), ok = c(TRUE, FALSE, NA, TRUE), day = as.Date("2024-01-08") + c(0, 0, 1, NA),
  when = as.POSIXct("2024-01-08 22:00:00", tz = "Asia/Tokyo") + 3600 * 0:3, text = c(bad, latin, "a b?\"", NA),
  numerals = as.character(c(1.5, 1e5, NA, 123456)), f = factor(c("b", "a", NA, "a")), sorted = sort(c(3, 1, 2, 4)))
bits <- readBin(writeBin(halves, raw(), endian = "little"), "double", 4, endian = "little")
d$big <- structure(bits, class = "integer64")
d$coded <- structure(c(1, 2, 9, 1), labels = c(yes = 1, no = 2), na_values = 9, class = "haven_labelled")
d$nested <- as.list(1:4)
fit <- glm(k ~ x, binomial, data.frame(k = c(0, 1, 0, 1, 1), x = 1:5))
others <- list(as.raw(1:3), paste, 1i, new.env(), getClass("numeric"), compiler::cmpfun(function(x) x + 1))
saveRDS(d, "d.rds"); saveRDS(d, "old.rds", version = 2); writeBin(serialize(d, NULL, xdr = FALSE), "native.rds")
save(fit, others, d, file = "d.RData", compress = "xz"); save(fit, others, d, file = "text.RData", ascii = NA)
"""
COLUMNS = {
    "y": ["4", "3", "2", "1"],
    "real": ["1", "0", "-1", "-2"],
    "ok": ["TRUE", "FALSE", None, "TRUE"],
    "day": ["2024-01-08", "2024-01-08", "2024-01-09", None],
    "when": ["2024-01-08 22:00:00", "2024-01-08 23:00:00", "2024-01-09", "2024-01-09 01:00:00"],
    "text": ["café", "café", 'a b?"', None],
    "numerals": ["1.5", "1e+05", None, "123456"],
    "f": ["b", "a", None, "a"],
    "sorted": ["1", "2", "3", "4"],
    "big": ["1", "5", str(2**53 + 1), str(2**53)],
    "coded": ["yes", "no", None, "yes"],
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    if not shutil.which("Rscript") and not os.environ.get("CI"):
        pytest.skip("needs R")
    (script := tmp_path_factory.mktemp("r") / "save.R").write_text(SCRIPT)
    subprocess.run(["Rscript", script.name], cwd=script.parent, check=True)
    return script.parent


@pytest.mark.parametrize("file", ["d.rds", "old.rds", "native.rds", "d.RData", "text.RData"])
def test_each_type_is_read_as_r_shows_it(saved, file):
    table = read_table(saved / file, list(COLUMNS), Data())
    assert {name: cells_of(column, as_levels=True) for name, column in table.columns.items()} == COLUMNS


@pytest.mark.parametrize(
    ("rule", "left"),
    [
        ('ok == "FALSE"', [4, 1]),
        ("ok == 0", [4, 1]),
        ('ok == "0"', [4, 1]),
        ("not ok", [4, 1]),
        ('day == "2024-01-08"', [2]),
        ("day < 19731", [2]),
    ],
)
def test_dates_and_logicals_go_by_their_words_and_by_their_numbers(saved, rule, left):
    assert seen(data={"file": str(saved / "d.rds"), "missing": "drop", "exclude": {"out": rule}}).columns["y"] == left


def test_what_is_no_column_or_is_cut_short_is_refused(saved, tmp_path):
    assert "is a list or a matrix" in refusal(data=str(saved / "d.rds"), likelihood="nested ~ Normal(delta, sigma)")
    content = (saved / "native.rds").read_bytes()
    for length in range(20, len(content) - 8, 97):
        (tmp_path / "cut.rds").write_bytes(content[:length])
        assert "it ends too early" in refusal(data=str(tmp_path / "cut.rds"))


@pytest.mark.parametrize("levels", [{}, {"ok": ["FALSE", "TRUE"]}, {"ok": [0, 1]}])
def test_a_frames_logicals_go_by_both_too(levels):
    frame = pd.DataFrame({"y": np.arange(4.0), "ok": [True, False, True, True]})
    rule = 'ok == "0"' if levels == {"ok": [0, 1]} else 'ok == "false"'
    assert seen(table=frame, data={"levels": levels, "exclude": {"failed": rule}}).columns["y"] == [0, 2, 3]
