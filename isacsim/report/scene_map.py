"""The scene from above, drawn from the layout that a result records."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Rectangle

from isacsim.report.sheet import Sheet, own_legend

Layout = dict[str, Any]

_CLEAR: dict[str, Any] = {"color": "#009E73", "linewidth": 0.5, "label": "clear link"}
_BLOCKED: dict[str, Any] = {"color": "#D55E00", "linewidth": 0.7, "linestyle": "--", "label": "blocked link"}
_HIDDEN: dict[str, Any] = {"color": "#D55E00", "alpha": 0.35}
_MOVERS = {"users": ("user", "o", "#0072B2"), "targets": ("target", "D", "#000000")}


def draw_fixtures(axes: Axes, layout: Layout, moment: int = 0) -> None:
    """The blockers, any clutter, the DFBS, any receiver and the surfaces at one of the layout's times."""
    for corners in layout["blockers"]:
        lower, upper = (np.array(corner[moment]) for corner in corners)
        axes.add_patch(Rectangle(tuple(lower), *(upper - lower), fc="0.8", ec="0.4", alpha=0.8, label="blocker"))
    marks: dict[str, Any] = {"linestyle": "", "markersize": 6, "markeredgecolor": "black", "zorder": 5}
    for (place,) in layout.get("clutter", ()):
        axes.plot(*place, "x", color="0.35", markersize=4, label="clutter")
    axes.plot(*layout["dfbs"][moment], marker="^", color="white", label="DFBS", **marks)
    for receiver in layout.get("receivers", ()):
        axes.plot(*receiver["track"][moment], marker="v", color="#56B4E9", label="receiver", **marks | {"zorder": 6})
    for surface in layout["surfaces"]:
        centre = surface["track"][moment]
        axes.plot(*centre, marker="s", color="#F0E442", label="surface and its normal", **marks)
        for sign in (1, -1)[: surface.get("sides", 1)] if np.hypot(*surface["normal"]) > 1e-6 else ():
            reach = tuple(18 * sign * np.array(surface["normal"]))
            axes.annotate("", centre, reach, textcoords="offset points", arrowprops={"arrowstyle": "<-"}, zorder=4)


def _draw_drops(axes: Axes, layout: Layout) -> None:
    for drop in layout.get("drops", ()):
        (lower, upper), colour = np.array(drop["corners"]), _MOVERS.get(drop["of"], ("", "", "0.35"))[2]
        outline: dict[str, Any] = {"fc": to_rgba(colour, 0.08), "ec": colour, "ls": "--", "lw": 0.7}
        axes.add_patch(Rectangle(tuple(lower), *(upper - lower), label=f"region of the {drop['of']}", **outline))


def draw_nodes(axes: Axes, layout: Layout) -> None:
    """The users and targets where they start, and the regions of any that are dropped."""
    _draw_drops(axes, layout)
    for kind, (label, marker, colour) in _MOVERS.items():
        for track in layout[kind]["tracks"]:
            axes.plot(*track[0], marker, color=colour, markersize=4, label=label)


def _draw_links(axes: Axes, layout: Layout, moment: int) -> None:
    def link(start: list, end: list, blocked: list) -> None:
        axes.plot(*np.transpose([start[moment], end[moment]]), **(_BLOCKED if blocked[moment] else _CLEAR))

    for surface in layout["surfaces"]:
        link(layout["dfbs"], surface["track"], surface["blocked"]["dfbs_ris"][0])
    for between in layout.get("between", ()):
        start, end = (layout["surfaces"][number]["track"] for number in between["surfaces"])
        link(start, end, between["blocked"])
    for receiver in layout.get("receivers", ()):
        for track, blocked in zip(layout["targets"]["tracks"], receiver["blocked"], strict=True):
            link(receiver["track"], track, blocked)
        for surface in layout["surfaces"]:
            for blocked in surface["blocked"].get("receiver_ris", ()):
                link(receiver["track"], surface["track"], blocked)
    for kind in _MOVERS:
        for index, track in enumerate(layout[kind]["tracks"]):
            link(layout["dfbs"], track, layout[kind]["blocked"][index])
            for surface in layout["surfaces"]:
                link(surface["track"], track, surface["blocked"][f"ris_{kind}"][index])


def scene_map(sheet: Sheet, layout: Layout) -> None:
    """Tracks, thick where the DFBS cannot see them, and the links at the time when most direct ones are blocked."""
    (axes,) = sheet.panels(["scene"], 2.7)
    hidden = np.sum(layout["users"]["blocked"] + layout["targets"]["blocked"], axis=0)
    worst = np.flatnonzero(hidden == hidden.max())
    moment = int(worst[len(worst) // 2])
    draw_fixtures(axes, layout, moment)
    _draw_drops(axes, layout)
    _draw_links(axes, layout, moment)
    arrays = {"DFBS": layout["dfbs"]} | {f"surface {n}": each["track"] for n, each in enumerate(layout["surfaces"])}
    for receiver in layout.get("receivers", ()):
        arrays["receiver"] = receiver["track"]
    for name, track in arrays.items():
        x, y = np.transpose(track)
        axes.plot(x, y, color="0.3", linewidth=1)
        sheet.record(axes, name, x=x, y=y)
    for kind, (label, marker, colour) in _MOVERS.items():
        for index, blocked in enumerate(layout[kind]["blocked"]):
            track = np.array(layout[kind]["tracks"][index])
            sheet.record(axes, f"{label} {index}", x=track[:, 0], y=track[:, 1])
            axes.plot(*track.T, color=colour, marker=marker, markevery=[moment], markersize=4.5, label=label, zorder=4)
            if any(blocked):
                shadow = np.where(np.array(blocked)[:, None], track, np.nan)
                axes.plot(*shadow.T, linewidth=4.5, label="hidden from the DFBS", **_HIDDEN)
                if not np.ptp(track, axis=0).any():
                    axes.plot(*shadow[moment], "o", markersize=9, markeredgewidth=0, **_HIDDEN)
            if np.linalg.norm(track[-1] - track[max(len(track) - 2, 0)]) > 0:
                head = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 9}
                axes.annotate("", tuple(track[-1]), tuple(track[-2]), arrowprops=head)
    title = f"Links at {layout['times_s'][moment]:g} s" + " in trial 0" * bool(layout.get("drops"))
    axes.set(xlabel="x (m)", ylabel="y (m)", title=title)
    axes.margins(0.08)
    axes.set_aspect("equal", adjustable="datalim")
    sheet.finish(*own_legend(axes))
