"""Files as pipelines and portals write them. Each gives what the clean table gives."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.io.test_formats import GCT_2, GENES, LABELS, SAMPLES, VALUES, X, read, written

SHEET = LABELS.reset_index(names="sample")
CHROMOSOMES = {"named": ["chr17", "chr7", "chr7"], "numbered": [17, 7, 7], "mixed": [17, 7, "X"]}
BARCODES = [f"TCGA-A1-100{k}-01A-11R-A00Z-07" for k in range(4)]
PATIENTS = [barcode[:12] for barcode in BARCODES]


def table(samples=SAMPLES, values=X, **before):
    """A file with these columns before those of the samples."""
    columns = (before or {"gene": GENES}) | dict(zip(samples, values, strict=True))
    return written(pd.DataFrame(columns).to_csv(sep="\t", index=False), "values.tsv")


def sheet(frame=SHEET, **columns):
    return written(frame.assign(**columns)[::-1].to_csv(index=False), "samples.csv")


def assert_clean(adata, genes=GENES, *, labelled=True):
    np.testing.assert_array_equal(adata.X, X)
    assert list(adata.var_names) == genes
    if labelled:
        assert adata.obs[["group", "age"]].to_dict("list") == LABELS.to_dict("list")
    adata.write_h5ad("written.h5ad")


@pytest.mark.parametrize("has_sheet", [True, False])
@pytest.mark.parametrize("chromosomes", CHROMOSOMES)
@pytest.mark.parametrize(
    ("header", "genes"),
    [
        ("#chr start end gene_id", GENES),
        ("#Chr start end pid", ["7157", "1956", "4609"]),
        ("chrom chromStart chromEnd name", GENES),
    ],
)
def test_the_genes_of_a_bed_table_have_their_own_names(header, genes, chromosomes, has_sheet):
    columns = CHROMOSOMES[chromosomes], [100, 250, 300], [101, 251, 301], genes
    source = table(**dict(zip(header.split(), columns, strict=True)), strand=["+", "-", "+"])
    adata, reported = read(source, sheet() if has_sheet else None)
    assert_clean(adata, genes, labelled=has_sheet)
    assert re.fullmatch(r"values.tsv: set aside 4 columns [^.]*\.", reported)


def test_a_total_under_a_bed_table_is_no_gene():
    places = {"chr": [*CHROMOSOMES["named"], "Total"], "start": [10, 20, 30, ""]}
    source = table(SAMPLES, np.c_[X, X.sum(axis=1)], **places, gene_id=[*GENES, ""])
    assert_clean(read(source, sheet())[0])


def test_rows_that_have_only_a_place_are_named_by_it():
    source = table(chr=CHROMOSOMES["named"], start=[10, 20, 30], end=[15, 25, 35])
    adata, reported = read(source, sheet())
    assert_clean(adata, ["chr17:10:15", "chr7:20:25", "chr7:30:35"])
    assert "named by place" in reported


@pytest.mark.parametrize("title", ["TSS", "contig"])
def test_names_under_a_header_like_a_places_are_still_names(title):
    assert_clean(read(table(**{title: GENES}, about=["a", "b", "c"]), sheet())[0])


def lanes():
    rows = SHEET.iloc[[0, 0, 1, 2, 2, 2, 3]]
    return rows.assign(reads_1=[f"{k}.gz" for k in range(7)], lane=[1, 2, 1, 1, 2, 3, 1], kit="x")


@pytest.mark.parametrize("kind", ["table", "GCT", "DataFrame"])
def test_the_lanes_of_a_sample_are_one_sample(kind):
    source = written(GCT_2) if kind == "GCT" else table()
    rows = lanes().rename(columns={"reads_1": "accession"})
    adata, reported = read(source, rows if kind == "DataFrame" else sheet(rows))
    assert_clean(adata)
    assert list(adata.obs) == ["sample", "group", "age", "kit"]
    assert re.fullmatch(r".*lanes of one sample.*differ: 'accession', 'lane'\.", reported)


def test_lanes_that_differ_in_a_label_are_refused():
    with pytest.raises(ValueError, match=r"rows for the sample 'GSM3', which differ in 'group'"):
        read(table(), sheet(lanes(), group=list("aababab")))


@pytest.mark.parametrize(
    ("in_table", "in_sheet"),
    [
        ([f"star/{name}/Aligned.sortedByCoord.out.bam" for name in SAMPLES], SAMPLES),
        ([f"C:\\salmon\\{name}\\quant.sf" for name in SAMPLES], SAMPLES),
        ([f"/runs/{name}/outs/possorted_genome_bam.bam" for name in SAMPLES], SAMPLES),
        (["0007", "0012", "0003", "0100"], ["7", "12", "3", "100"]),
        (["0007", "0012", "1003", "1100"], ["7", "12", "1003", "1100"]),
        (["X0007", "X0012", "X0003", "X0100"], ["7.0", "12.0", "3.0", "100.0"]),
        (["7", "12", "3", "100"], ["0007", "0012", "0003", "0100"]),
        (BARCODES, PATIENTS),
        (BARCODES, [barcode[:15] for barcode in BARCODES]),
        ([barcode.replace("-", ".") for barcode in BARCODES], PATIENTS),
        (["P1_t", "P10_t", "P11_t", "P100_t"], ["P1", "P10", "P11", "P100"]),
    ],
)
@pytest.mark.parametrize("genes_in_rows", [True, False])
def test_other_spellings_of_a_sample_are_matched_and_reported(in_table, in_sheet, genes_in_rows):
    source = table(in_table) if genes_in_rows else VALUES.set_axis(pd.Index(in_table, name="id"))
    adata, reported = read(source, sheet(sample=in_sheet))
    assert_clean(adata)
    assert reported.endswith(
        f"{in_table[0]!r} for the sample {in_sheet[0]!r}, and likewise the others."
    )


def test_zeros_that_tell_samples_apart_are_kept():
    names = ["07", "7", "007", "8"]
    assert_clean(read(table(names), sheet(sample=names))[0])
    with pytest.raises(ValueError, match="several samples named '7'"):
        read(table(["07", "007", "08", "09"]), sheet(sample=["7", "8", "9", "10"]))


@pytest.mark.parametrize("names", [["00", "01", "02", "03"], ["0_a", "1_a", "2_b", "3_b"]])
def test_numbers_in_names_are_not_taken_for_the_sheets_rows(names):
    with pytest.raises(ValueError, match="share no sample names"):
        read(table(names), SHEET)


@pytest.mark.parametrize("title", ["bcr_patient_barcode", None])
def test_each_sample_of_a_patient_is_kept(title):
    barcodes = [*BARCODES, BARCODES[1].replace("-01A", "-06A")]
    values = np.vstack([X, X[0] + 1])
    adata, reported = read(table(barcodes, values), LABELS.set_axis(pd.Index(PATIENTS, name=title)))
    np.testing.assert_array_equal(adata.X, values)
    assert (list(adata.obs_names), list(adata.obs["group"])) == (barcodes, list("ababb"))
    key = re.search(r"several samples of 'TCGA-A1-1001'.*sample_key='(\w+)'", reported)[1]
    assert list(adata.obs[key]) == [*PATIENTS, PATIENTS[1]]


def test_a_sheet_that_names_the_sample_too_does_not_label_the_patients_others():
    normal = BARCODES[1].replace("-01A", "-11A")
    source = table([*BARCODES, normal], np.vstack([X, X[0]]))
    adata, reported = read(source, sheet(sample=PATIENTS, id=[name[:15] for name in BARCODES]))
    assert_clean(adata)
    assert f"not in the sample sheet: {normal!r}" in reported


@pytest.mark.parametrize(
    "titles",
    [
        ("LocusLinkID", "CHROMOSOME", "StartPosition"),
        ("hgnc_id", "chromosome_name", "Gene start (bp)"),
    ],
)
def test_numbers_about_the_genes_are_no_samples(titles):
    about = [7157, 1956, 4609], CHROMOSOMES["numbered"], [7668402, 55019017, 127735434]
    adata, reported = read(table(Gene=GENES, **dict(zip(titles, about, strict=True))))
    assert_clean(adata, labelled=False)
    assert list(adata.var) == list(titles)
    assert "set aside 3 columns" in reported


@pytest.mark.parametrize(("title", "values"), [("Exons", X.round()), ("hg38", X + 0.5)])
def test_an_unknown_column_that_is_unlike_the_samples_is_reported(title, values):
    reported = read(table(SAMPLES, values, gene=GENES, **{title: [11, 28, 3]}))[1]
    assert f"took {title!r} for samples" in reported
