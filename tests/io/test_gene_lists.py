import gzip
import warnings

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
        (dnpn.read_genes, b"rank,symbol,lfc\n", "no gene names"),
        (dnpn.read_genes, b"gene\n", "no gene names"),
        (dnpn.read_genes, b"rank,lfc\n1,2.5\n2,1.5\n", "no gene names"),
        (dnpn.read_genes, b"\x1f\x8b\x08", "damaged gzip"),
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


def test_the_tables_of_other_tools(shared):
    paths = sorted((shared / "gene_tables").iterdir())
    assert len(paths) >= 7
    for path in paths:
        if path.suffix == ".gmt":
            assert dnpn.read_gmt(path) == {"set": ["TP53", "EGFR"]}
        else:
            assert dnpn.read_genes(path) == ["TP53", "EGFR"], path.name
            assert dnpn.read_genes(path, among=["EGFR", "TP53", "1"]) == ["TP53", "EGFR"]


@pytest.mark.parametrize(
    "text",
    [
        "Table S1, part 2\nGene list\n\nrank;lfc;Gene name\n1;2,5;TP53\n2;1,5;MYC\n",
        "Table S1\ngene\nTP53\nMYC\n",
        "Table S1\nTP53,2.5\nMYC,1.5\n",
        "Genes\nTP53,up\nMYC,down\n",
        "1,TP53\n2,MYC\n",
        "TP53,0\nMYC,1\n",
        "TP53,X\nMYC,8\n",
        "cluster,marker\n0,TP53\n0,MYC\n",
        ",p_val,avg_log2FC\nTP53,1e-5,2\nMYC,0.1,3\n",
        "p_val\tcluster\tgene\nTP53.1\t0.1\t0\tTP53\nMYC\t0.2\t1\tMYC\n",
        "baseMean\tpadj\nTP53\t10\t0.1\nMYC\t20\tNA\n",
        "gene lfc\nTP53 2.0\nMYC 1.0\n",
        ",0\n0,TP53\n1,MYC\n",
        "gene_set,gene\nhallmark,TP53\nhallmark,MYC\n",
        "ensembl_gene_id,external_gene_name,type\nENSG1,TP53,gene\nENSG2,MYC,gene\n",
    ],
)
def test_titles_ranks_and_clusters_are_no_genes(text, tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(text.encode()))
    assert dnpn.read_genes(tmp_path / "a.gz") == ["TP53", "MYC"]


@pytest.mark.parametrize("names", [["ENSG1", "ENSG2"], ["TP53", "MYC"], ["7157", "4609"]])
def test_the_column_that_matches_the_data_is_read(names, tmp_path):
    (tmp_path / "a").write_text("gene_id,entrez,symbol\nENSG1,7157,TP53\nENSG2,4609,MYC\n")
    assert dnpn.read_genes(tmp_path / "a", among=names) == names


def test_names_may_hold_spaces_and_what_is_skipped_is_reported(tmp_path):
    path = tmp_path / "a"
    path.write_text("HLA DR\nCD4\n")
    assert dnpn.read_genes(path, among=["HLA DR"]) == ["HLA DR", "CD4"]
    with pytest.warns(UserWarning, match="'HLA DR' was taken for a title"):
        assert dnpn.read_genes(path) == ["CD4"]
    path.write_text("```\nCD4\nTotal\n```\n")
    with pytest.warns(UserWarning, match="'Total' was taken for a total"):
        assert dnpn.read_genes(path) == ["CD4"]
    path.write_text("A,B\nC,D\n")
    with pytest.warns(UserWarning, match="several columns.*'B', 'D'"):
        assert dnpn.read_genes(path, among="ABCD") == ["A", "C"]


@pytest.mark.parametrize(
    "text",
    [
        'gene,note\nTP53,"guards\nthe genome"\nMYC,grows\n',
        'note\tgene\r\n"two\r\n\r\nparagraphs, ""quoted"""\tTP53\r\n\tMYC\r\n',
        '"Gene\nsymbol";score\n"TP53\n";1\nMYC;2\n',
        'gene\n"TP53\nMYC"\n',
        'gene,note\nTP53,"an open quote\nMYC,"closed"\n',
    ],
)
def test_a_quoted_line_break_gives_no_stray_name(text, tmp_path):
    (tmp_path / "a").write_bytes(text.encode())
    assert dnpn.read_genes(tmp_path / "a") == ["TP53", "MYC"]


def test_a_description_may_span_lines_and_stray_quotes_join_no_sets(tmp_path):
    (tmp_path / "a").write_text('a\t"two\nlines"\tTP53\nb\t"open\tMYC\nc\tshut"\tKIT\n')
    assert dnpn.read_gmt(tmp_path / "a") == {"a": ["TP53"], "b": ["MYC"], "c": ["KIT"]}


def test_a_published_workbook(shared):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*largest worksheet")
        genes = dnpn.read_genes(shared / "data" / "Platinum_Resistent_Genes.xlsx")
    assert len(genes) == 912
    assert {"TP53", "ERCC1"} <= set(genes)
