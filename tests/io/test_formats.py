"""One small study in every format that `dnpn.read` takes."""

import gzip
import re
import warnings
from datetime import datetime
from pathlib import Path

import anndata
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse

import dnpn

GENES, SAMPLES = ["TP53", "EGFR", "MYC"], ["GSM1", "GSM2", "GSM3", "GSM4"]
X = np.array([[8.125, 7, 0], [7.5, 6, 1], [9, 5.25, 2], [6.75, 4, 3]])
VALUES = pd.DataFrame(X, SAMPLES, GENES)
LABELS = pd.DataFrame({"group": ["a", "b", "a", "b"], "age": [40, 43, 46, 49]}, SAMPLES)
ROWS = VALUES.T.to_csv(sep="\t", header=False, lineterminator="\n")
NAMES = "\t".join(SAMPLES)
GEO = f"""!Series_title\t"A study"

!Sample_title\t"one"\t"two"\t"three"\t"four"
!Sample_geo_accession\t{NAMES}
!Sample_status\t"Public"\t"Public"\t"Public"\t"Public"
!Sample_characteristics_ch1\t"group: a"\t"group: b"\t"age: 46"\t"group: b"
!Sample_characteristics_ch1\t"age: 40"\t"age: 43"\t"group: a"\t"age: 49"
!series_matrix_table_begin
"ID_REF"\t{NAMES}
{ROWS}!series_matrix_table_end
"""
ANNOTATED_ROWS = re.sub(r"(?m)^(\w+)", r"\1\t17", ROWS)
GCT_3 = f"""#1.3
3\t4\t1\t2
id\tchromosome\t{NAMES}
age\tna\t40\t43\t46\t49
group\tna\ta\tb\ta\tb
{ANNOTATED_ROWS}"""
GCT_2 = f"#1.2\n3\t4\nName\tDescription\t{NAMES}\n{ANNOTATED_ROWS}"


def written(text, name="file.txt"):
    Path(name).write_text(text, "utf-8")
    return name


def read(source, samples=None):
    """The object, and all that was reported."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        adata = dnpn.read(source, samples=samples)
    return adata, " ".join(str(w.message) for w in caught if w.category is UserWarning)


def assert_study(adata, genes=GENES):
    np.testing.assert_array_equal(adata.X.toarray() if sparse.issparse(adata.X) else adata.X, X)
    assert (list(adata.obs_names), list(adata.var_names)) == (SAMPLES, genes)
    assert adata.obs[["group", "age"]].to_dict("list") == LABELS.to_dict("list")
    adata.write_h5ad("written.h5ad")


def workbook(**worksheets):
    with pd.ExcelWriter("book.xlsx") as writer:
        for title, frame in worksheets.items():
            frame.to_excel(writer, sheet_name=title)
    return "book.xlsx"


@pytest.mark.parametrize(
    "text",
    [GEO, GCT_3, GCT_3.replace("\ngroup", "\n\ngroup")],
    ids=["GEO", "GCT 1.3", "with a gap"],
)
def test_a_file_that_has_its_own_labels(text, packed):
    assert_study(dnpn.read(packed(written(text))))


def test_gct_1_2_takes_a_sheet_and_keeps_its_descriptions(packed):
    adata = dnpn.read(packed(written(GCT_2)), samples=LABELS[::-1])
    assert_study(adata)
    assert list(adata.var["Description"]) == ["17"] * 3


@pytest.mark.parametrize(
    ("name", "sheet", "renamed"),
    [
        ("GSE0_series_matrix.txt", None, {}),
        ("version_1_3.gct", None, {}),
        ("data_mrna.txt", "data_clinical_sample.txt", {"KIT": "3815", "CCND1": "CDK6-1"}),
    ],
)
def test_the_files_of_public_portals_equal_the_clean_table(shared, name, sheet, renamed, packed):
    folder = shared / "expression_tables"
    clean = dnpn.read(folder / "clean.tsv", samples=folder / "clean_samples.tsv")
    expected = pd.read_csv(folder / "clean.tsv", sep="\t", index_col=0).T
    np.testing.assert_array_equal(clean.X, expected)
    adata, reported = read(packed(folder / name), sheet and packed(folder / sheet))
    assert adata.to_df().to_dict() == clean.to_df().rename(columns=renamed).to_dict()
    pd.testing.assert_series_equal(adata.obs["group"], clean.obs["group"])
    assert all(repr(name) in reported for name in renamed.values())
    assert bool(reported) == bool(renamed)


def test_the_characteristics_of_geo_as_submitters_write_them():
    lines = {
        "characteristics_ch1": ["er/pr: +; grade: 1", "er/pr: -; grade: 2", "", "grade: 3"],
        "characteristics_ch2": ["group: pool", "group: pool", "group: pool", "untitled"],
        "source_name_ch1": ["blood", "skin", "blood", "skin"],
        "supplementary_file": ["ftp://1", "ftp://2", "ftp://3", "ftp://4"],
    }
    text = "".join("\t".join([f"!Sample_{key}", *cells]) + "\n" for key, cells in lines.items())
    adata = dnpn.read(written(GEO.replace("!series_m", f"{text}!series_m", 1)))
    assert_study(adata)
    assert list(adata.obs) == [
        *("title", "group", "age", "er_pr", "grade", "group_ch2", "source_name_ch1"),
        "characteristics_ch2",
    ]
    np.testing.assert_array_equal(adata.obs["grade"], [1, 2, np.nan, 3])


def test_a_series_without_values_serves_as_the_sheet_of_its_table():
    series = written(GEO.replace(ROWS, ""))
    with pytest.raises(ValueError, match=r"holds no values.*with samples="):
        dnpn.read(series)
    VALUES.set_axis(["one", "two", "three", "four"]).T.to_csv("counts.csv")
    adata = dnpn.read("counts.csv", samples=series)
    adata.obs_names = SAMPLES
    assert_study(adata)


def test_a_sheet_chooses_samples_of_a_series_by_title_and_adds_to_them():
    sheet = pd.DataFrame({"name": ["four", "one"], "group": ["x", "y"], "dose": [2.5, 1.0]})
    adata, reported = read(written(GEO), sheet)
    assert adata.obs[["group", "age", "dose"]].T.to_dict("list") == {
        "GSM1": ["y", 40, 1],
        "GSM4": ["x", 49, 2.5],
    }
    np.testing.assert_array_equal(adata.X, X[[0, 3]])
    assert re.search("Left out 2 samples.*'GSM2', 'GSM3'.*differ in 'group'", reported)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GCT_3.replace("\t1\t2\n", "\t1\t1\n", 1), "announces 3 genes and 4 samples, but has 4"),
        (GCT_3.replace("\t1\t2\n", "\t0\t2\n", 1), "but has 3 and 5"),
        (GCT_3.replace("3\t4\t1\t2\n", ""), "does not give the table's sizes"),
        (GCT_3.replace("5.25", "high"), "line 7, column 'GSM3': 'high' is not a number"),
        (GEO.replace("5.25", "high"), "line 11, column 'GSM3'"),
        (GEO.replace('REF"\tGSM1', 'REF"\tGSM9'), "other samples.*'GSM1', 'GSM9'"),
        (GEO.replace("GSM2", "GSM1"), "several samples named 'GSM1'"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(text, message):
    with pytest.raises(ValueError, match=message):
        dnpn.read(written(text))


@pytest.mark.parametrize(
    ("text", "report"),
    [(GEO.partition("MYC")[0], "lacks its closing line"), (GCT_2.partition("MYC")[0], "has 2 and")],
)
def test_a_file_that_was_cut_short_is_reported(text, report):
    assert report in read(written(text))[1]


@pytest.mark.parametrize("values", [VALUES, VALUES.T], ids=["genes in columns", "genes in rows"])
def test_a_workbook(values, packed):
    assert_study(dnpn.read(packed(workbook(values=values)), samples=LABELS))


def test_a_workbook_may_hold_a_cover_and_the_sample_sheet():
    book = workbook(cover=pd.DataFrame({"Table": ["S1"]}), labels=LABELS, values=VALUES.T)
    adata, reported = read(book, book)
    assert_study(adata)
    assert "largest worksheet, 'values'" in reported


def test_a_gene_that_a_spreadsheet_made_a_date_is_reported():
    book = openpyxl.load_workbook(workbook(values=VALUES.T))
    book.active["A3"] = datetime(2020, 9, 2)
    book.save("book.xlsx")
    adata, reported = read("book.xlsx", LABELS)
    assert_study(adata, ["TP53", "2020-09-02", "MYC"])
    assert "dates for gene names: '2020-09-02'" in reported


@pytest.mark.parametrize(
    "values",
    [
        VALUES,
        VALUES.T,
        VALUES.astype("Float64").reset_index(names="id"),
        VALUES.T.reset_index(names="gene").set_axis([7, 3, 5]),
        VALUES.astype(str),
        VALUES.assign(id=SAMPLES).reset_index(drop=True),
        VALUES.join(LABELS),
        VALUES.T.assign(entrez=[7157, 1956, 4609]).set_index("entrez", append=True),
    ],
)
@pytest.mark.parametrize(
    "sheet",
    [
        LABELS[::-1],
        LABELS.reset_index(names="name").iloc[[2, 0, 3, 1], ::-1],
        LABELS.reset_index(names="name").set_index("name", drop=False),
    ],
)
def test_data_frames_in_any_order(values, sheet):
    before = values.copy(), sheet.copy()
    adata = read(values, sheet)[0]
    assert_study(adata)
    adata.X[:], adata.obs["age"] = 0, 0
    pd.testing.assert_frame_equal(values, before[0])
    pd.testing.assert_frame_equal(sheet, before[1])


def test_a_data_frame_keeps_its_types_and_is_never_paired_by_position():
    stage = pd.Categorical(["II", "I", "II", "I"], ["II", "I"], ordered=True)
    assert dnpn.read(VALUES, samples=LABELS.assign(stage=stage)).obs["stage"].dtype == stage.dtype
    with pytest.raises(ValueError, match="share no sample names"):
        dnpn.read(VALUES.reset_index(drop=True), samples=LABELS.reset_index(drop=True))
    shuffled = LABELS.reset_index(drop=True)[::-1]
    assert "only their row numbers" in read(VALUES.reset_index(drop=True), shuffled)[1]


@pytest.mark.parametrize(
    ("values", "report"),
    [
        (VALUES.T.rename_axis("Hugo_Symbol"), "^$"),
        (VALUES.rename_axis("sample"), "^$"),
        (VALUES.T.reset_index(names="gene"), "^$"),
        (VALUES.T.assign(gene=GENES).reset_index(drop=True), "^$"),
        (VALUES.join(LABELS["group"]), "4 rows.*for samples.*took 'group' for labels.*an age"),
    ],
)
def test_without_a_sheet_the_header_says_where_the_genes_are(values, report):
    values.to_csv("values.csv")
    for source in values, "values.csv":
        adata, reported = read(source)
        pd.testing.assert_frame_equal(
            adata.to_df(), VALUES, check_index_type=False, check_column_type=False
        )
        assert re.search(report, reported)


def test_a_guess_of_where_the_genes_are_is_reported():
    adata, reported = read(VALUES[:2].T)
    assert list(adata.var_names) == GENES
    assert re.search("took its 3 rows.*for genes.*samples=", reported)


@pytest.mark.parametrize("is_transposed", [False, True])
@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["A", "", "A"], ["A", "unnamed", "A-1"]),
        (["NKX2", "NKX2", "NKX2-1"], ["NKX2", "NKX2-2", "NKX2-1"]),
        (["A", "A", "A"], ["A", "A-1", "A-2"]),
    ],
)
def test_blank_and_repeated_names_are_kept_apart(names, expected, is_transposed):
    values = VALUES.set_axis(names, axis=1)
    (values.T if is_transposed else values).to_csv("values.csv", index_label="name")
    adata, reported = read("values.csv", LABELS)
    assert_study(adata, expected)
    assert all(repr(new) in reported for new in set(expected) - set(names))


def test_a_sheets_header_is_found_under_what_stands_above_it():
    table = LABELS.rename_axis("id").to_csv(lineterminator="\n")
    for above in "#Name,Group,Age\n#STRING,STRING,NUMBER\n", "Exported,by,me\n\n", "Who,What,\n":
        assert_study(read(VALUES, written(above + table))[0])
    assert_study(dnpn.read(VALUES, samples=written(table.replace("age\n", "age\n\n"))))


def test_anndata_is_loaded_whatever_its_name(packed):
    anndata.AnnData(VALUES, LABELS).write_h5ad("study.h5ad")
    assert_study(dnpn.read(packed("study.h5ad")))
    assert_study(dnpn.read(packed(Path("study.h5ad").rename("study.h5"))))


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.rds", b"BZh9", r"\.rds file of R.*write_h5ad\(readRDS\('a\.rds'\), 'a\.h5ad'\)"),
        ("a", gzip.compress(b"X\n\0\0\0\3"), r"\.rds file of R"),
        ("a.RData", gzip.compress(b"RDX3\nX\n"), "workspace of R"),
        ("a.xls", b"\xd0\xcf\x11\xe0", "Save it as a plain .xlsx"),
        ("a.xlsx", b"PK\x03\x04", "cannot be read as an xlsx"),
        ("a.h5", b"\x89HDF\r\n", "cannot be read"),
        ("a.csv.gz", gzip.compress(b"a,b\n1,2\n")[:15], "damaged gzip"),
    ],
    ids=range(7),
)
def test_other_formats_are_named(name, data, message):
    Path(name).write_bytes(data)
    with pytest.raises(ValueError, match=message):
        dnpn.read(name)


@pytest.mark.parametrize(
    ("groups", "message"),
    [(["mod", "obs"], r"MuData.*mudata\.read\('a\.h5'\)"), (["other"], "holds 'other'")],
)
def test_other_hdf5_files_are_named(groups, message):
    with h5py.File("a.h5", "w") as file:
        for group in groups:
            file.create_group(group)
    with pytest.raises(ValueError, match=message):
        dnpn.read("a.h5")


def test_what_is_no_source_is_named():
    with pytest.raises(TypeError, match="source must be a path or a DataFrame, not ndarray"):
        dnpn.read(X)
    with pytest.raises(FileNotFoundError, match=r"none\.csv does not exist"):
        dnpn.read(VALUES, samples="none.csv")
    with pytest.raises(ValueError, match="Is it the sample sheet"):
        dnpn.read(LABELS[["group"]].rename_axis("sample"))
