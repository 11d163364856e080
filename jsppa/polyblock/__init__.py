"""The paper's own algorithms: polyblock outer approximation and its projection.

``paper_bounds(net, method="polyblock")`` runs them end to end. The functions here open them up for
study on a network of one subchannel, to which (P2) comes down:

- `project` is Algorithm 2, with its linear program.
- `as_printed` is Algorithm 1, with its own stopping rule. It stalls from three cells up.
- `repaired` is Algorithm 1 with the changes that make it converge; see docs/paper.md.

A vertex is held as z - 1, its SINRs, for the one user that it serves in each cell. Its other
entries are 1 in the paper, and play no part.
"""

from jsppa.polyblock._printed import as_printed
from jsppa.polyblock._projection import Projection, project
from jsppa.polyblock._repaired import repaired
from jsppa.polyblock._vertices import Step

__all__ = ["Projection", "Step", "as_printed", "project", "repaired"]
