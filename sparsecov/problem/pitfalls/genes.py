"""Names that are those of genes, or of the probes that measure them."""

import re
from collections.abc import Sequence

_JUDGED_NAMES = 1000
# Ensembl, Affymetrix, Illumina, Agilent and RefSeq, and the genes of the fly, the worm, yeast and Arabidopsis.
_IDENTIFIER = re.compile(
    r"ENS[A-Z]*[GT]\d{11}([._|].*)?|\w+_(at|st)|ILMN_\d+|cg\d{8}|A_\d\d_P\d+|[NX][MR]_\d{6,}(\.\d+)?|FBgn\d{7}"
    r"|WBGene\d{8}|Y[A-P][LR]\d{3}[CW]|AT[1-5CM]G\d{5}"
)
# Large families of human and mouse symbols, and the genes that most short lists have.
_SYMBOL = re.compile(
    r"(RP[LS]|MRP[LS]|ZNF|ZFP|TMEM|CCDC|KRT|CXC[LR]|CC[LR]|IL|CDK|WNT|SOX|GATA|STAT|MMP|FGF|RAB|USP|CASP)\d+[A-Z]?\d?"
    r"|(SLC|COL|CYP)\d+[A-Z]\d+|S100A\d+|C\d+ORF\d+|LINC\d{5}|MT-[A-Z]+\d?|HLA-[A-Z]+\d?|(HOX|FOX|NDUF|PSM|ABC)[A-Z]\d+"
    r"|CD\d+[A-G]?|ACTB|GAPDH|TP53|BRCA[12]|EGFR|MYC|KRAS|PTEN|TNF|VEGFA|ESR1|AKT1|B2M|MALAT1|XIST|A1BG|A2M|APOE|ERBB2",
    re.IGNORECASE,
)
# Samples may be called CD1, CD2, …, but not after several families.
_FEWEST_FAMILIES, _SHARE_OF_SYMBOLS = 3, 0.02


def gene_examples(names: Sequence[str]) -> list[str]:
    """Some of the names if they look like those of genes, and otherwise none."""
    judged = names[:: max(1, len(names) // _JUDGED_NAMES)]
    identifiers = [name for name in judged if _IDENTIFIER.fullmatch(name)]
    if 2 * len(identifiers) > len(judged):
        return identifiers[:3]
    symbols = [name for name in judged if _SYMBOL.fullmatch(name)]
    families = {re.split(r"[\d-]", name.upper())[0]: name for name in symbols}
    is_enough = len(families) >= _FEWEST_FAMILIES and len(symbols) >= _SHARE_OF_SYMBOLS * len(judged)
    return [*families.values()][:3] if is_enough else []
