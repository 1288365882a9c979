// Draws what replay.py gathers. Users' names go into the page as text nodes, and never to plotly, which reads markup.
"use strict";

const byId = (id) => document.getElementById(id);
const { scene, deployments, curves, beam } = JSON.parse(byId("data").textContent);
const [slider, chooser, player] = ["slider", "deployment", "play"].map(byId);
const times = scene.times_s;
const LOBE_DB = 20;
const FRAME_MS = 120;
const OPTIONS = { displayModeBar: false, responsive: true };

const tracks = [scene.dfbs, ...scene.users.tracks, ...scene.targets.tracks, ...[...scene.surfaces, ...scene.receivers].map((s) => s.track)];
const bounds = [0, 1, 2].map((axis) =>
  [...tracks.flat(), ...scene.blockers.flat(2)].reduce(
    ([low, high], point) => [Math.min(low, point[axis]), Math.max(high, point[axis])],
    axis === 2 ? [0, 0] : [Infinity, -Infinity],
  ),
);
const size = Math.max(1, ...bounds.map(([low, high]) => high - low));
const ranges = bounds.map(([low, high]) => [low - 0.12 * size, high + 0.12 * size]);

// A null between points breaks the line.
const columns = (points) => Object.fromEntries([..."xyz"].map((name, axis) => [name, points.map((p) => p && p[axis])]));
const line = (name, points, style) => ({ name, type: "scatter3d", mode: "lines", line: style, ...columns(points) });
const marks = (name, points, marker, text) => ({
  name, type: "scatter3d", mode: text ? "markers+text" : "markers", marker, text, ...columns(points),
});
const offset = (origin, axes, amounts) =>
  origin.map((x, axis) => x + amounts.reduce((sum, amount, n) => sum + amount * axes[n][axis], 0));

function blockers(moment) {
  const share = times[moment] / (times.at(-1) || 1);
  const faces = [[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]];
  const points = [];
  const triangles = [];
  for (const box of scene.blockers) {
    const ends = box.map(([first, last]) => first.map((x, axis) => x + share * (last[axis] - x)));
    for (const [a, b, c, d] of faces.map((face) => face.map((n) => n + points.length))) {
      triangles.push([a, b, c], [a, c, d]);
    }
    for (let corner = 0; corner < 8; corner++) points.push([0, 1, 2].map((axis) => ends[(corner >> axis) & 1][axis]));
  }
  const { x: i, y: j, z: k } = columns(triangles);
  return { name: "blockers", type: "mesh3d", ...columns(points), i, j, k, color: "#999", opacity: 0.3, flatshading: true };
}

function links(moment, numbers) {
  const surfaces = numbers.map((n) => scene.surfaces[n]);
  const found = [[], []];
  const add = (from, to, flags) => found[flags[moment]].push(from[moment], to[moment], null);
  for (const surface of surfaces) add(scene.dfbs, surface.track, surface.blocked.dfbs_ris[0]);
  for (const { surfaces: pair, blocked } of scene.between) {
    if (pair.every((n) => numbers.includes(n))) add(...pair.map((n) => scene.surfaces[n].track), blocked);
  }
  for (const { track, blocked } of scene.receivers) {
    scene.targets.tracks.forEach((to, n) => add(track, to, blocked[n]));
    for (const surface of surfaces) surface.blocked.receiver_ris?.forEach((flags) => add(track, surface.track, flags));
  }
  for (const kind of ["users", "targets"]) {
    scene[kind].tracks.forEach((track, n) => {
      add(scene.dfbs, track, scene[kind].blocked[n]);
      for (const surface of surfaces) add(surface.track, track, surface.blocked[`ris_${kind}`][n]);
    });
  }
  return [
    line("clear", found[0], { color: "#009E73", width: 3 }),
    line("blocked", found[1], { color: "#D55E00", width: 4, dash: "dash" }),
  ];
}

// The gain in dBi towards each cell's direction cosines, [across][up]. The beams run through the faces of each moment.
function gains(deployment, beamNumber) {
  deployment.bytes ??= atob(deployment.beams);
  const cells = [...Array(beam.cells).keys()];
  const step = (i, j) => deployment.bytes.charCodeAt((beamNumber * beam.cells + i) * beam.cells + j);
  return cells.map((i) => cells.map((j) => beam.floor_dbi + beam.step_db * step(i, j)));
}

function lobe(levels, peak, centre, axes) {
  const cosine = (cell) => (2 * cell) / (beam.cells - 1) - 1;
  const reach = (level) => 0.4 * size * Math.max(0, 1 - (peak - level) / LOBE_DB);
  const rows = levels.map((row, i) =>
    columns(row.map((level, j) => {
      const [u, v] = [cosine(i), cosine(j)];
      return offset(centre, axes, [u, v, Math.sqrt(Math.max(0, 1 - u * u - v * v))].map((x) => x * reach(level)));
    })),
  );
  const [x, y, z] = [..."xyz"].map((name) => rows.map((row) => row[name]));
  const colours = { surfacecolor: levels, cmin: peak - LOBE_DB, cmax: peak, colorscale: "Viridis", showscale: false };
  const contours = Object.fromEntries([..."xyz"].map((name) => [name, { highlight: false }]));
  return { name: "beam", type: "surface", x, y, z, contours, opacity: 0.75, ...colours };
}

// Both sides of a surface share one scale. Each surface has its own.
function surfacesAndBeams(deployment, moment) {
  const surfaces = deployment.surfaces.map((n) => scene.surfaces[n]);
  const corners = [[1, 1], [1, -1], [-1, -1], [-1, 1], [1, 1]].map((signs) => signs.map((x) => 0.04 * size * x));
  const peaks = [];
  let beamNumber = moment * surfaces.reduce((count, { sides }) => count + sides, 0);
  const traces = surfaces.flatMap(({ track, axes, sides }, n) => {
    const centre = track[moment];
    const faces = [1, -1].slice(0, sides).map((sign) => ({
      levels: gains(deployment, beamNumber++), axes: [axes[0], axes[1], axes[2].map((x) => sign * x)],
    }));
    const peak = Math.max(...faces.flatMap(({ levels }) => levels.flat()));
    const isLit = peak > beam.floor_dbi;
    peaks.push(isLit ? `${peak.toFixed(1)} dBi` : null);
    const name = surfaces.length > 1 ? `surface ${n}` : "surface";
    return [
      line("frame", corners.map((amounts) => offset(centre, axes, amounts)), { color: "#E69F00", width: 6 }),
      marks("surface", [offset(centre, axes, [0, 0.04 * size])], { size: 1, color: "#E69F00" }, name),
      ...(isLit ? faces.map((face) => lobe(face.levels, peak, centre, face.axes)) : []),
    ];
  });
  byId("lobe").textContent = aboutLobes(peaks);
  return traces;
}

function aboutLobes(peaks) {
  if (!peaks.length) return "This deployment has no surface.";
  if (!peaks.some(Boolean)) return peaks.length > 1 ? "The surfaces send no power." : "The surface sends no power.";
  if (peaks.length === 1) {
    return `The lobe is where the surface sends its power: the top ${LOBE_DB} dB, with a peak of ${peaks[0]}. ` +
      "The surface is not to scale.";
  }
  const each = peaks.map((peak, n) => `${peak ?? "no power"} for surface ${n}`).join(", and ");
  return `The lobes are where each surface sends its power: its top ${LOBE_DB} dB. The peaks are ${each}. ` +
    "The surfaces are not to scale.";
}

// Where the radar has put each target so far, and where it has it now.
function estimates(found, moment) {
  const now = found.map((track) => track[moment]).filter(Boolean);
  return [
    line("estimated", found.flatMap((track) => [...track.slice(0, moment + 1), null]), { color: "#CC79A7", width: 6 }),
    marks("estimates", now, { symbol: "circle-open", size: 9, color: "#CC79A7" }, now.map(() => "track")),
  ];
}

function street(moment) {
  const deployment = deployments[chooser.value];
  const now = (kind) => scene[kind].tracks.map((track) => track[moment]);
  return [
    line("tracks", tracks.flatMap((track) => [...track, null]), { color: "#aaa", width: 2 }),
    ...links(moment, deployment.surfaces),
    marks("dfbs", [scene.dfbs[moment]], { symbol: "square", size: 5, color: "#333" }, "DFBS"),
    ...scene.receivers.map(({ track }) => marks("receiver", [track[moment]], { symbol: "square", size: 5, color: "#56B4E9" }, "receiver")),
    marks("users", now("users"), { size: 5, color: "#0072B2" }),
    marks("targets", now("targets"), { symbol: "diamond", size: 4, color: "#000" }),
    ...(scene.clutter.length ? [marks("clutter", scene.clutter.flat(), { symbol: "square", size: 3, color: "#888" })] : []),
    ...(deployment.tracks ? estimates(deployment.tracks, moment) : []),
    ...(scene.blockers.length ? [blockers(moment)] : []),
    ...surfacesAndBeams(deployment, moment),
  ].map((trace) => ({ ...trace, hoverinfo: "skip" }));
}

const streetLayout = { margin: { l: 0, r: 0, t: 0, b: 0 }, showlegend: false, uirevision: 1, scene: { aspectratio: {} } };
[..."xyz"].forEach((name, axis) => {
  streetLayout.scene[`${name}axis`] = { title: { text: `${name} (m)` }, range: ranges[axis], showspikes: false, nticks: 6 };
  streetLayout.scene.aspectratio[name] = (ranges[axis][1] - ranges[axis][0]) / size;
});
const distance = byId("street").clientWidth < 500 ? 1.35 : 1.1;
streetLayout.scene.camera = { eye: { x: 0.9 * distance, y: -1.3 * distance, z: 0.95 * distance }, center: { z: -0.22 } };

function drawCurves() {
  const count = curves.panels.length;
  const suffix = (n) => (n ? n + 1 : "");
  const layout = {
    margin: { l: 55, r: 10, t: 10, b: 45 },
    showlegend: false,
    hovermode: "x",
    xaxis: { title: { text: "Time (s)" }, anchor: `y${suffix(count - 1)}`, zeroline: false },
    shapes: [{ type: "line", yref: "paper", y0: 0, y1: 1, x0: times[0], x1: times[0], line: { color: "#000", width: 1 } }],
  };
  const traces = curves.panels.flatMap(({ label, levels, range }, n) => {
    const domain = [(count - 1 - n) / count + 0.04 * (n < count - 1), (count - n) / count];
    layout[`yaxis${suffix(n)}`] = { title: { text: label, font: { size: 11 } }, domain, zeroline: false, ...(range && { range }) };
    return deployments.map(({ colour, dash }, row) => ({
      x: curves.times_s, y: levels[row], yaxis: `y${suffix(n)}`, hoverinfo: "x+y",
      mode: curves.times_s.length > 1 ? "lines" : "markers", line: { color: colour, dash, width: 2 },
    }));
  });
  return Plotly.newPlot("curves", traces, layout, OPTIONS);
}

function show() {
  const time = times[slider.value];
  byId("clock").textContent = `${Number(time.toPrecision(6))} s`;
  return Promise.all([
    Plotly.react("street", street(Number(slider.value)), streetLayout, OPTIONS),
    Plotly.relayout("curves", { "shapes[0].x0": time, "shapes[0].x1": time }),
  ]);
}

let timer = null;
function play() {
  const own = (timer = setTimeout(async () => {
    slider.value = (Number(slider.value) + 1) % times.length;
    await show();
    if (timer === own) play();
  }, FRAME_MS));
}

player.onclick = () => {
  player.textContent = timer === null ? "Pause" : "Play";
  if (timer === null) return play();
  clearTimeout(timer);
  timer = null;
};
deployments.forEach(({ name, colour, dash }, index) => {
  chooser.add(new Option(name, index));
  const [item, swatch] = ["li", "i"].map((tag) => document.createElement(tag));
  Object.assign(swatch.style, { color: colour, borderTopStyle: { dot: "dotted", solid: "solid" }[dash] ?? "dashed" });
  const isLow = curves.panels.some(({ levels, range }) => range && levels[index].some((x) => x !== null && x < range[0]));
  item.append(swatch, isLow ? `${name} (partly off the scale)` : name);
  byId("names").append(item);
});
chooser.value = Math.max(0, deployments.findIndex(({ surfaces }) => surfaces.length));
slider.max = times.length - 1;
slider.disabled = player.disabled = times.length < 2;
slider.oninput = chooser.onchange = show;
drawCurves().then(show);
