"""Tables of values, sample sheets and weights, as people save them."""

import gzip
import re
import warnings
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest

import dnpn
from dnpn.cli import main
from dnpn.io.gene_tables import read_weights
from dnpn.io.reading import open_data
from tests.helpers import assert_same, fit, small

TABLE = "gene,s1,s2,s3\nTP53,1.5,2,3\nNA,4,5,6000\n"
SHEET = "sample,condition\ns3,b\ns1,a\ns2,a\n"
VALUES = [[1.5, 4], [2, 5], [3, 6000]]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(table=TABLE, sheet=SHEET):
    """The object, and all that was reported."""
    for name, data in ("table.csv", table), ("sheet.csv", sheet):
        Path(name).write_bytes(data if isinstance(data, bytes) else data.encode())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with open_data(Path("table.csv"), Path("sheet.csv"), "condition") as adata:
            return adata, " ".join(str(warning.message) for warning in caught)


def assert_read(adata):
    np.testing.assert_array_equal(adata.X, VALUES)
    assert list(adata.var_names) == ["TP53", "NA"]
    assert list(adata.obs["condition"]) == ["a", "a", "b"]


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE.encode("utf-8-sig"),
        TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(TABLE.encode(), mtime=0),
        "sep=;\n" + TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace("1.5", '"1,5"'),
        TABLE.replace(",", " , ").replace("\n", ",\n\n"),
        "# made today, by me\n#" + TABLE,
        '"s1" "s2" "s3"\n"TP53" 1.5 2 3\n"NA" 4 5 6e3\n',
        '"","gene","s1","s2","s3"\n"1","TP53",1.5,2,3\n"2","NA",4,5,6000\n',
        ",,,,\n,gene,s1,s2,s3\n,TP53,1.5,2,3\n,NA,4,5,6000\n",
        ",TP53,NA\ns1,1.5,4\ns2,2,5\ns3,3,6000\n",
        ",sample,TP53,NA\n0,s1,1.5,4\n1,s2,2,5\n2,s3,3,6000\n",
    ],
)
def test_forms_of_table(table):
    adata, reported = read(table)
    assert_read(adata)
    assert not reported


@pytest.mark.parametrize(
    "sheet",
    [
        "condition;id;note\nb;s3;caf\u00e9\na;s1\na;s2;\n".encode("cp1252"),
        ",condition\ns3,b\ns1,a\ns2,a\n",
        "condition\ns3\tb\ns1\ta\ns2\ta\n",
        '"","id","condition"\n"1","s3","b"\n"2","s1","a"\n"3","s2","a"\n',
        'id,note,condition\ns3,"two\nlines",b\ns1,,a\ns2,,a\n',
        "#SampleID\tcondition\ns3\tb\ns1\ta\ns2\ta\n",
        "Exported,today\n\n" + SHEET,
    ],
)
def test_forms_of_sheet(sheet):
    assert_read(read(sheet=sheet)[0])


@pytest.mark.parametrize(
    ("table", "sheet", "report"),
    [
        ("Table S1,,,\n" + TABLE, SHEET, "skipped 1 line above the header: 'Table S1'"),
        (TABLE + "__no_feature,7,7,7\n__ambiguous,1,1,1\n", SHEET, "2 rows.*'__no_feature'"),
        (TABLE + "Total,5.5,7,6003\n", SHEET, "1 row.*'Total'"),
        (TABLE, SHEET.replace("sample", "n\u00b0").encode("cp1252"), "read as Windows-1252"),
        (TABLE, "id,condition,age\ns1,a,1\ns2,a,2\ns3,b,?\n", "'s3'.*'age' holds labels"),
        (TABLE, SHEET + "s4,b\n", "Left out 1 sample not in table.csv: 's4'"),
        ("g,s0,s1,s2,s3\nTP53,9,1.5,2,3\nNA,9,4,5,6000\n", SHEET, "not in the sample sheet: 's0'"),
        (
            "id,condition,TP53,NA\ns1,a,1.5,4\ns0,a,9,9\ns2,a,2,5\ns3,b,3,6000\n",
            SHEET,
            "1 column.*'condition'.*not in the sample sheet: 's0'",
        ),
        (TABLE.replace(",s", ",S"), SHEET, "'S1' for the sample 's1'"),
        (TABLE.replace(",s", ",X1."), SHEET.replace("\ns", "\n1-"), "'X1.1' for the sample '1-1'"),
        (
            '# Program:featureCounts v2.0.1; Command:"featureCounts" "-a" "x.gtf"\n'
            "Geneid\tChr\tStart\tEnd\tStrand\tLength\tbam/s1.bam\ts2.sorted.bam\ts3.bam\n"
            "TP53\t17;17\t1;5\t3;9\t-;-\t8\t1.5\t2\t3\nNA\t1\t1\t4\t+\t4\t4\t5\t6000\n",
            SHEET,
            "'bam/s1.bam' for the sample 's1'.*5 columns.*'Chr', .*'Length'",
        ),
    ],
)
def test_what_is_set_aside_is_reported(table, sheet, report):
    adata, reported = read(table, sheet)
    assert_read(adata)
    assert re.search(report, reported)


def test_a_mark_that_may_be_of_thousands_is_reported():
    adata, reported = read("gene;s1;s2;s3\nA;1,234;2,345;3,456\n")
    assert list(adata.X[:, 0]) == [1.234, 2.345, 3.456]
    assert "taken for a decimal mark" in reported


def test_numbered_samples_and_genes_are_matched_by_name():
    sheet = ",id,condition\n1,3,b\n2,1,a\n3,2,a\n"
    adata, _ = read("entrez,1,2,3\n7157,1.5,2,3\n4609,4,5,NA\n", sheet)
    assert list(adata.var_names) == ["7157", "4609"]
    assert list(adata.obs["condition"]) == ["a", "a", "b"]
    assert np.isnan(adata.X[2, 1])


def test_a_sheets_numbers_are_numbers_unless_they_are_labels():
    sheet = "id;condition;age;donor;lane\ns1;0;1,5;01;1.1\ns2;0;NA;1;1.10\ns3;1;3;2;2\n"
    obs = read(sheet=sheet)[0].obs
    np.testing.assert_array_equal(obs["age"], [1.5, np.nan, 3])
    assert list(obs["condition"]) == ["0", "0", "1"]
    assert obs["donor"].nunique() == obs["lane"].nunique() == 3


@pytest.mark.parametrize(
    ("table", "sheet", "message"),
    [
        (TABLE.replace("6000", "lots"), SHEET, "line 3, column 's3': 'lots' is not a number"),
        (TABLE.replace("6000", '"6,000"'), SHEET, "both '1.5' on line 2 and '6,000' on line 3"),
        ("g;s1;s2;s3\nA;1.234;2;3\nB;4;5;6\n", SHEET, "'1.234' on line 2.*decimals or thousands"),
        (TABLE.replace("6000", "6,5"), SHEET, "line 3, has 5 cells"),
        (TABLE + "MYC,1,2", SHEET, "line 4, has 3 cells"),
        ("s1,s2,s3\n1,2,3\n4,5,6\n", SHEET, "no column of gene names"),
        (TABLE.partition("\n")[2], SHEET, "share no sample names"),
        (TABLE.replace("s3", "s1"), SHEET, "table.csv has several samples named 's1'"),
        (TABLE, SHEET + "s1,b\n", "several rows for the sample 's1'.*'condition': 'a', 'b'"),
        (TABLE, "id,mate,condition\ns1,s2,a\ns2,s3,a\ns3,s1,b\n", "two ways, by 'id', 'mate'"),
        (TABLE, SHEET.replace("s1,a", 's1,"a'), "line 3, has a quote that never closes"),
        (TABLE, "id,condition,condition\ns1,a,b\n", "several columns named 'condition'"),
        ("gene,s1,s2\n", SHEET, "no rows"),
        ("", SHEET, "not a table"),
        (b"PK\x03\x04", SHEET, "spreadsheet"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(table, sheet, message):
    with pytest.raises(ValueError, match=message):
        read(table, sheet)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",A,B\nA,1,\nB,2,1\n", "no weight in row 'A', column 'B'"),
        (",A,A\nA,1,2\nB,2,1\n", "'A' twice"),
        ("a,b,weight\nA,B,2\nA,C,3\n", "same genes on both axes"),
    ],
)
def test_bad_weights(text, message):
    Path("w.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_weights(Path("w.csv"))


@pytest.mark.parametrize("genes_in_rows", [True, False])
def test_a_fit_of_tables_equals_the_librarys(genes_in_rows):
    adata = small()
    values = adata.to_df().astype(float)
    (values.T if genes_in_rows else values).to_csv("counts.tsv.gz", sep="\t")
    adata.obs[::-1].to_csv("samples.csv")
    genes = adata.var_names[:6]
    weights = pd.DataFrame(np.add.outer(*[np.arange(1, 7) / 8] * 2), genes, genes)
    Path("w.csv").write_text(f"Prior\n{weights.to_csv(sep=';', decimal=',')}", "utf-16")
    command = "fit counts.tsv.gz --samples samples.csv --groupby condition --reference control"
    options = "--batch-key source --n-edges 5 --max-edges 30 --penalty-weights w.csv --out o.h5ad"
    assert main(f"{command} {options}".split()) == 0
    written = anndata.read_h5ad("o.h5ad")
    assert_same(dnpn.get.result(written), fit(adata, penalty_weights=weights))
    np.testing.assert_array_equal(written.X, adata.X)
