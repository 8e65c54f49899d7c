import pytest

import dnpn

GENES = ["TP53", "HLA-A", "NA"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "text",
    [
        "TP53\nHLA-A\nNA",
        "\r\n TP53 \r\n\r\n\"HLA-A\"\r\n'NA'\t\r\nTP53\r\n",
        "Gene Symbol\rTP53\rHLA-A\rNA\r",
        '# mine\n"","x"\n"1","TP53"\n"2","HLA-A"\n"3","NA"\n',
        "gene_id\tsymbol\tp\nE1\tTP53\t0,1\nE2\tHLA-A\t0,2\nE3\tNA\t1\n",
        "TP53;1\nHLA-A;2\n;\nNA;3\n",
        "TP53, HLA-A, NA\n",
        "TP53 HLA-A NA",
        '"TP53\nHLA-A\u00a0\nNA\n',
    ],
)
def test_lists(text, encoding, tmp_path):
    (tmp_path / "a").write_bytes(text.encode(encoding))
    assert dnpn.read_genes(tmp_path / "a") == GENES


@pytest.mark.parametrize("encoding", [*ENCODINGS, "cp1252"])
def test_gmt(encoding, tmp_path):
    text = "name\tdescription\tgenes\r\n"
    text += '"one, two"\tcaf\u00e9\tTP53\t HLA-A\tNA\t\t\r\n\r\nb\t\tX\tX\r\n'
    (tmp_path / "a").write_bytes(text.encode(encoding))
    assert dnpn.read_gmt(tmp_path / "a") == {"one, two": GENES, "b": ["X"]}


@pytest.mark.parametrize(
    ("read", "data", "message"),
    [
        (dnpn.read_genes, b"", "no gene names"),
        (dnpn.read_genes, b"gene\n", "no gene names"),
        (dnpn.read_genes, b"PK\x03\x04...", "plain text"),
        (dnpn.read_genes, b"abc\0\0\1", "UTF-8"),
        (dnpn.read_gmt, b"a,b,TP53\n", "separated by tabs"),
        (dnpn.read_gmt, b"a\t\tG1\na\t\tG2\n", "several sets named 'a'"),
    ],
)
def test_bad_files(read, data, message, tmp_path):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "a")


@pytest.mark.parametrize("gene", ["SET", "Set", "IDS", "Ids"])
def test_a_first_gene_that_looks_like_a_header_is_kept(gene, tmp_path):
    (tmp_path / "genes").write_text(f"{gene}\nTP53\n")
    assert dnpn.read_genes(tmp_path / "genes") == [gene, "TP53"]


def test_excels_separator_line_is_no_gene(tmp_path):
    (tmp_path / "genes").write_text("sep=;\nscore;symbol\n1,5;TP53\n2;MYC\n")
    assert dnpn.read_genes(tmp_path / "genes") == ["TP53", "MYC"]
