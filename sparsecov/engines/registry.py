"""Every engine, by its name. `problem.settings.METHODS` repeats the names, since it must load without the kernels."""

from sparsecov.engines.bcdic.traits import BCD_IC
from sparsecov.engines.bcgd import BCGD
from sparsecov.engines.cholesky.traits import CHOLESKY
from sparsecov.engines.glasso.traits import GLASSO
from sparsecov.engines.inverse import INVERSE
from sparsecov.engines.quic import QUIC

# Of two that cost the same, `auto` takes the first.
ENGINES = {engine.name: engine for engine in (INVERSE, GLASSO, QUIC, CHOLESKY, BCD_IC, BCGD)}
