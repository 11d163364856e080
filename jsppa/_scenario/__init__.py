"""Random networks: where sites and users stand, and how signals travel between them."""

from jsppa._scenario.d2d import D2DScenario
from jsppa._scenario.scenario import Scenario

AnyScenario = Scenario | D2DScenario

__all__ = ["AnyScenario", "D2DScenario", "Scenario"]
