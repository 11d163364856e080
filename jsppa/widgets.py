"""Sliders for Jupyter. Show one as a cell's value; without a kernel, its picture shows."""

import base64
import dataclasses
import io
import math
import warnings
from html import escape
from typing import Any

import ipywidgets
from IPython.display import Image, display
from matplotlib.figure import Figure

import jsppa.plots as plots
from jsppa._model.allocation import user_rates
from jsppa._model.bounds import Bounds, LooseBoundWarning
from jsppa._model.checks import positive_number, whole_number
from jsppa._model.fields import OBJECTIVES
from jsppa._model.network import Network
from jsppa._model.objectives import problem_fields
from jsppa._scenario.scenario import Scenario
from jsppa._solver import capacity
from jsppa.polyblock._paper import paper_bounds
from jsppa.polyblock._vertices import recorded_steps

__all__ = ["Explorer", "PolyblockStepper"]

_WIDTH, _DPI = 10.0, 90  # Inches, and pixels an inch.
_WIDGET = "application/vnd.jupyter.widget-view+json"
# The still picture is an output after the sliders, which hide it while they are live. Where a
# saved notebook has lost them, it hides JupyterLab's error in their place.
_HIDE_STILL = "<style>.still-{id} {{display: none}}</style>"
_STILL = (
    "<style>.jp-OutputArea-child:has(+ * .still-{id}):not(:has(.live-{id})) {{display: none}}"
    "</style>"
    '<div class="still-{id}"><img src="data:image/png;base64,{png}" alt="{name}">'
    "<p>A still picture: run the notebook for the sliders.</p></div>"
)


class _Panel(ipywidgets.VBox):
    """Sliders over a line of text and a figure.

    The figure is an image of fixed size that pyplot never sees, so none flickers or piles up.
    """

    def __init__(self, sliders: list[ipywidgets.Widget], height: float) -> None:
        self._size = (_WIDTH, height)
        self._text = ipywidgets.HTML(layout={"min_height": "2em"})
        size = {"width": f"{_WIDTH * _DPI:.0f}px", "max_width": "100%", "object_fit": "contain"}
        self._image = ipywidgets.Image(format="png", layout=size)
        row = ipywidgets.HBox(sliders, layout={"flex_flow": "row wrap"})
        style = ipywidgets.HTML(layout={"display": "none"})
        super().__init__([row, self._text, self._image, style])
        style.value = _HIDE_STILL.format(id=self.model_id)
        self.add_class(f"live-{self.model_id}")
        for slider in sliders:
            if slider.has_trait("continuous_update"):
                slider.continuous_update = False
            slider.style.description_width = "90px"
            slider.layout.width = "420px"
            slider.observe(self._redraw, "value")
        self._redraw()

    def picture(self) -> Image:
        """What is drawn now, as a plain image that a saved notebook keeps."""
        return Image(bytes(self._image.value), format="png")

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """The sliders, and the picture for a viewer that cannot show them."""
        view = {"version_major": 2, "version_minor": 0, "model_id": self.model_id}
        picture = base64.b64encode(self._image.value).decode()
        return {_WIDGET: view, "image/png": picture, "text/plain": f"<{type(self).__name__}>"}

    def _ipython_display_(self, **options: Any) -> None:
        """As two outputs: JupyterLab never falls back from a lost widget to its picture."""
        bundle, name = self._repr_mimebundle_(), type(self).__name__
        display({_WIDGET: bundle.pop(_WIDGET), "text/plain": ""}, raw=True)
        still = _STILL.format(id=self.model_id, png=bundle["image/png"], name=name)
        display(bundle | {"text/html": still}, raw=True)

    def _draw(self, figure: Figure) -> str:
        """Draw what the sliders ask for, and return the line of text."""
        raise NotImplementedError

    def _redraw(self, change: Any = None) -> None:
        self._text.value = "Working…"
        try:
            self._image.value, self._text.value = self._rendered(change)
        except KeyboardInterrupt:
            self._text.value = "Stopped: the figure is not for these settings. Change one to go on."
            raise

    def _rendered(self, change: Any) -> tuple[bytes, str]:
        """The figure as a PNG, and the line of text as HTML."""
        figure, png = Figure(self._size, _DPI, layout="constrained"), io.BytesIO()
        try:
            text = self._draw(figure)
        except ValueError as error:
            if change is None:
                raise
            # Jupyter would hide it in its log, and leave the last figure as if it were the answer.
            figure.clear()
            text = str(error)
        figure.savefig(png, format="png", dpi=_DPI)
        return png.getvalue(), escape(text)


class Explorer(_Panel):
    """Sliders that redraw a drop, its best allocation and the bounds on its optimum.

    Args:
        scenario: Where the sliders start, and every other setting. Table I by default.
        seed: The first drop.
        time_limit: Seconds for each of the two solvers. Large networks stop there, and say so.

    Attributes:
        power, distance, cells, seed, objective: The controls. Setting one's `value` redraws too.
        net, paper, certified: The network shown, and its `paper_bounds` and `capacity`. `paper` is
            None for another objective, minimum rates or a cap on the SINR, which the paper lacks.
    """

    def __init__(
        self, scenario: Scenario | None = None, seed: int = 0, time_limit: float = 2
    ) -> None:
        start = self._scenario = Scenario() if scenario is None else scenario
        if not isinstance(start, Scenario):
            raise ValueError(f"scenario is a {type(start).__name__}: pass a jsppa.Scenario")
        self._time_limit = positive_number("time_limit", time_limit)
        rings = {round(start.isd_m * n / 30) for n in range(1, 16)} | {start.user_distance_m}
        self.power = _slider("Power (dBm)", start.pmax_dbm, 0, 70, ipywidgets.FloatSlider)
        self.power.step, self.power.readout_format = 1, ".1f"
        self.distance = ipywidgets.SelectionSlider(
            description="Users at",
            options=[("anywhere", 0), *((f"{m:g} m", m) for m in sorted(filter(None, rings)))],
            value=start.user_distance_m or 0,
        )
        self.cells = _slider("Cells", start.cells, 1, 19)
        self.seed = _slider("Seed", whole_number("seed", seed, least=0), 0, 99)
        menu = [(objective.title, name) for name, objective in OBJECTIVES.items()]
        self.objective = ipywidgets.Dropdown(options=menu, value=start.objective)
        self.objective.description = "Objective"
        controls = [self.power, self.distance, self.cells, self.seed, self.objective]
        super().__init__(controls, height=6.0)

    def _draw(self, figure: Figure) -> str:
        net = dataclasses.replace(
            self._scenario,
            pmax_dbm=self.power.value,
            user_distance_m=self.distance.value or None,
            cells=self.cells.value,
            objective=self.objective.value,
        ).drop(self.seed.value)
        options: dict[str, Any] = {"time_limit": self._time_limit, "progress": False}
        with warnings.catch_warnings(action="ignore", category=LooseBoundWarning):
            found: Any = None if problem_fields(net) else paper_bounds(net, **options)
            certified = capacity(net, **options)
        # All at once, so that they are of one network however a solve ends.
        self.net, self.paper, self.certified = net, found, certified
        grid = figure.add_gridspec(2, 2, width_ratios=[4, 6], height_ratios=[4, 3])
        drop, powers, rates, bounds = (
            figure.add_subfigure(grid[n]).add_subplot() for n in range(4)
        )
        plots.layout(net, drop)
        plots.brackets(*filter(None, [self.paper, self.certified]), ax=bounds)
        best = self.certified.allocation
        if best is None:
            powers.remove()
            rates.remove()
            return f"{self.certified.message}."
        plots.power_map(net, best, powers)
        plots.user_rate_against_distance(net, {"capacity": user_rates(net, best)}, rates)
        rates.set(xlabel="Distance from its base station (m)", ylabel="User's rate (bit/s/Hz)")
        goal, marks = OBJECTIVES[net.objective], []
        if goal.fair:
            marks = [rates.axhline(self.certified.lower, c="0.4", ls="--", label=goal.quantity)]
        rates.legend(
            handles=marks, frameon=False, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0
        )
        spent = best.power.sum() / net.pmax.sum()
        powers.set_title(f"{goal.title}: the best powers spend {spent:.1%} of the budgets", size=11)
        name = "Capacity" if net.objective == "sum_rate" else f"{self.objective.label} optimum"
        paper = f" The paper's bounds: {_interval(self.paper)}." if self.paper else ""
        return f"{name}: {_interval(self.certified)}.{paper}"


class PolyblockStepper(_Panel):
    """A slider that steps through a recorded run of Algorithm 1 on two cells.

    Args:
        net: A network of two cells and one subchannel.
        result: What `polyblock.as_printed` or `polyblock.repaired` gave for it, with `record=True`.

    Attributes:
        iteration: The slider.
    """

    def __init__(self, net: Network, result: Bounds) -> None:
        self._net, self._result = net, result
        self.iteration = _slider("Iteration", 0, 0, len(recorded_steps(result)) - 1)
        super().__init__([self.iteration], height=3.7)

    def _draw(self, figure: Figure) -> str:
        n = self.iteration.value
        step = self._result.history[n]
        left, right = figure.subplots(1, 2)
        plots.polyblock_step(self._net, step, left)
        plots.polyblock_bounds(self._result, right).axvline(n, color="0.3", linewidth=1)
        count = len(step.vertices)
        text = (
            f"Iteration {n}: {count} {'vertex' if count == 1 else 'vertices'}, "
            f"and bounds of {_outwards(step.lower, step.upper, 3)} bit/s/Hz."
        )
        best = max(range(n + 1), key=lambda earlier: self._result.history[earlier].lower)
        if self._result.history[best].lower > step.lower:
            text += (
                " The lower bound is the rate at this projection, so it can fall: the algorithm "
                f"does not keep its best, from iteration {best}."
            )
        return text


def _slider(
    name: str, value: float, least: float, most: float, kind: Any = ipywidgets.IntSlider
) -> Any:
    """A slider whose range grows to hold `value`, which it would otherwise clip silently."""
    return kind(value, min=min(least, value), max=max(most, value), description=name)


def _interval(result: Bounds) -> str:
    """The bounds with their unit, and what stopped the solver."""
    note = "" if result.status == "converged" else f" (stopped: {result.status})"
    # Two decimals, or four digits of a small value such as an efficiency.
    places = max(2, 3 - math.floor(math.log10(result.upper or 1e3)))
    ends = _outwards(result.lower, result.upper, places)
    return f"{ends} {OBJECTIVES[result.objective].unit}{note}"


def _outwards(lower: float, upper: float, places: int) -> str:
    """Two bounds, rounded outwards so that they stay bounds."""
    ends = math.floor(10**places * lower), math.ceil(10**places * upper)
    return " to ".join(f"{end / 10**places:.{places}f}" for end in ends)
