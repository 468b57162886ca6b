"""The engines that `--method` can name. A new one is added to `HOMES`, and is named nowhere else.

`--help` reads this module, so it says where each engine is and does not import it.
"""

# Of two that cost the same, `auto` takes the first.
HOMES = {
    "glasso": "sparsecov.engines.glasso.traits:GLASSO",
    "quic": "sparsecov.engines.quic:QUIC",
    "cholesky": "sparsecov.engines.cholesky.traits:CHOLESKY",
    "bcd-ic": "sparsecov.engines.bcdic.traits:BCD_IC",
    "bcgd": "sparsecov.engines.bcgd:BCGD",
}
