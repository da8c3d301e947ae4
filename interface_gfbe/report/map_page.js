// Pans and zooms the map, and shows the network of the stretch that is clicked. map_page.py writes the page and the
// data that this script reads. Text enters the page only as text nodes, so no name from a file can become markup.
(function () {
  // Screen pixels. A click chooses the nearest stretch within this distance.
  const CLICK_RADIUS = 14;
  // Screen pixels. A press that moves farther than this is a drag, and not a click.
  const DRAG_THRESHOLD = 4;
  // Screen pixels. The longest that the map's scale bar may be.
  const MAX_SCALE_BAR = 160;
  // The factor by which one step of the wheel zooms.
  const ZOOM_STEP = 1.25;
  // The least and the greatest size of the view, in the units of the drawing, whose longer side is 1000.
  const MIN_VIEW_SIZE = 2;
  const MAX_VIEW_SIZE = 2000;
  // The size of the plan view of a network, in the units of its SVG.
  const PLAN_WIDTH = 420;
  const PLAN_HEIGHT = 260;
  // The plan view is as wide as this many spacings of the sparsest array...
  const SPARSEST_SPACINGS_ACROSS = 4;
  // ...but no wider than this many of the densest, so that its lines stay apart.
  const MAX_DENSEST_SPACINGS_ACROSS = 40;
  // A chance is counted on a thousand random boundaries, so this value stands for all smaller ones too.
  const LEAST_CHANCE = 0.001;
  // Relative. A round length may exceed its limit by this much, which only rounding causes.
  const ROUNDING_TOLERANCE = 1e-6;
  const HIGHLIGHT_COLOUR = "#ffe14d";
  const SVG_TAGS = ["svg", "line", "text", "rect"];
  const END_ATTRIBUTES = ["x1", "y1", "x2", "y2"];

  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("map-data").textContent);
  const map = byId("map");
  const wholeView = map.getAttribute("viewBox");
  // The SVG line of each stretch, under its row number. Rows count from 1.
  const stretchLines = [];
  for (const line of map.querySelectorAll("line[data-row]")) {
    stretchLines[line.dataset.row] = line;
  }
  // The row that the side panel shows.
  let currentRow = 0;
  // While a pointer is down: where it was pressed, and whether it has moved enough for a drag.
  let press = null;

  // ---- Helpers ----

  // Returns a new HTML or SVG element. Children may be elements or text.
  function element(tag, attributes, ...children) {
    const node = SVG_TAGS.includes(tag) ? document.createElementNS(map.namespaceURI, tag) : document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) {
      node.setAttribute(name, value);
    }
    node.append(...children);
    return node;
  }

  function threeDigits(value) {
    return String(Number(value.toPrecision(3)));
  }

  function dot(a, b) {
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
  }

  function cross(a, b) {
    return [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
  }

  function clamp(value, least, greatest) {
    return Math.min(Math.max(value, least), greatest);
  }

  // Returns the greatest length up to the limit that is 1, 2 or 5 times a power of ten.
  function roundLength(limit) {
    const power = 10 ** Math.floor(Math.log10(limit));
    const leadingDigit = [5, 2, 1].find((digit) => digit * power <= limit * (1 + ROUNDING_TOLERANCE));
    return leadingDigit * power;
  }

  // ---- Reading a row ----

  // Returns a row's cells by their headings. In the data, the index of a column alternates with its value.
  function readRow(number) {
    const packed = data.rows[number - 1];
    const row = {};
    for (let i = 0; i < packed.length; i += 2) {
      row[data.columns[packed[i]]] = packed[i + 1];
    }
    return row;
  }

  // Returns the SVG attributes with which the lines of the array at this index are drawn.
  function lineStyle(index) {
    const width = 2;
    const dashes = data.dashes[index].map((length) => width * length).join(" ");
    return { stroke: data.colours[index], "stroke-width": width, "stroke-dasharray": dashes || "none" };
  }

  // Returns a row's arrays, densest first. Lengths are in angstrom, and `line` is a unit vector in the sample's axes.
  function arraysOf(row) {
    const arrays = [];
    for (let n = 1; `spacing_${n}` in row; n++) {
      arrays.push({
        burgers: row[`burgers_${n}`],
        step: row[`step_${n}`],
        spacing: row[`spacing_${n}`],
        minSpacing: row[`spacing_min_${n}`],
        maxSpacing: row[`spacing_max_${n}`],
        character: row[`character_${n}`],
        line: [row[`line_x_${n}`], row[`line_y_${n}`], row[`line_z_${n}`]],
        style: lineStyle(n - 1),
      });
    }
    return arrays;
  }

  // Returns the TOML job that solves a row again. Its template ends in [measured], to which the row's keys are added.
  function jobOf(row) {
    const template = data.jobs[JSON.stringify([row.phase_minus, row.phase_plus])];
    const lines = [];
    for (const side of ["minus", "plus"]) {
      const angles = [row[`phi1_${side}`], row[`Phi_${side}`], row[`phi2_${side}`]];
      lines.push(`${side} = { euler = [${angles.join(", ")}] }`);
    }
    lines.push(`trace = [${row.trace_x}, ${row.trace_y}]`);
    lines.push(`orientation_error = ${row.orientation_error}`);
    lines.push(`plane_error = ${row.plane_error}`);
    return template + lines.join("\n") + "\n";
  }

  // ---- The side panel ----

  // Returns parallel SVG lines that fill the plan view.
  // `direction` is their unit vector {x, y}, with y downward. `gap` is their spacing in the units of the view.
  function parallelLines(direction, gap, index, style) {
    const halfDiagonal = Math.hypot(PLAN_WIDTH, PLAN_HEIGHT) / 2;
    // Each array is shifted by another fraction of its gap, so that the arrays do not all cross at the centre.
    const shiftFraction = ((index * 0.382 + 0.2) % 1) - 0.5;
    const shift = Math.min(gap, PLAN_HEIGHT / 3) * shiftFraction;
    const linesToEachSide = Math.ceil(halfDiagonal / gap);
    const lines = [];
    for (let k = -linesToEachSide; k <= linesToEachSide; k++) {
      const fromCentre = k * gap + shift;
      const middleX = PLAN_WIDTH / 2 - direction.y * fromCentre;
      const middleY = PLAN_HEIGHT / 2 + direction.x * fromCentre;
      const ends = {
        x1: middleX - direction.x * halfDiagonal,
        y1: middleY - direction.y * halfDiagonal,
        x2: middleX + direction.x * halfDiagonal,
        y2: middleY + direction.y * halfDiagonal,
      };
      lines.push(element("line", { ...ends, ...style, "data-array": index + 1 }));
    }
    return lines;
  }

  // Returns the elements of the scale bar of a plan view that is `span` angstrom wide.
  function planScaleBar(span) {
    const length = roundLength(span / 3);
    const width = (length / span) * PLAN_WIDTH;
    const margin = 12;
    const y = PLAN_HEIGHT - 7;
    const backing = { x: 0, y: PLAN_HEIGHT - 30, width: width + 2 * margin, height: 30, fill: "#fff", opacity: 0.9 };
    const bar = { x1: margin, x2: margin + width, y1: y, y2: y, stroke: "#1c2530", "stroke-width": 3 };
    const label = { x: margin + width / 2, y: y - 6, "text-anchor": "middle", "font-size": 13 };
    return [element("rect", backing), element("line", bar), element("text", label, `${threeDigits(length)} A`)];
  }

  // Returns the figure of the boundary's plane seen from plus, with its trace to the right.
  function planView(row, arrays) {
    const right = [row.trace_x, row.trace_y, 0];
    const up = cross([row.plane_x, row.plane_y, row.plane_z], right);
    const spacings = arrays.map((array) => array.spacing);
    const span = Math.min(
      SPARSEST_SPACINGS_ACROSS * Math.max(...spacings),
      MAX_DENSEST_SPACINGS_ACROSS * Math.min(...spacings),
    );
    const viewBox = `0 0 ${PLAN_WIDTH} ${PLAN_HEIGHT}`;
    const view = element("svg", { id: "network", viewBox, role: "img", "aria-label": "The network" });
    arrays.forEach((array, index) => {
      const direction = { x: dot(array.line, right), y: -dot(array.line, up) };
      const gap = (array.spacing / span) * PLAN_WIDTH;
      view.append(...parallelLines(direction, gap, index, array.style));
    });
    view.append(...planScaleBar(span));
    const caption = "The arrays before they react, seen from plus, with the trace from left to right.";
    return element("figure", {}, view, element("figcaption", {}, caption));
  }

  function tableRow(cellTag, contents) {
    return element("tr", {}, ...contents.map((content) => element(cellTag, {}, content)));
  }

  // Returns an array's row of the table: a sample of its line, and then its numbers.
  function arrayRow(array) {
    const sampleLine = element("line", { x1: 0, x2: 30, y1: 4, y2: 4, ...array.style });
    const upperEnd = array.maxSpacing ? `to ${threeDigits(array.maxSpacing)}` : "or more";
    const isPureStep = array.character === undefined;
    return tableRow("td", [
      element("svg", { width: 30, height: 8 }, sampleLine),
      array.burgers,
      threeDigits(array.step),
      threeDigits(array.spacing),
      `${threeDigits(array.minSpacing)} ${upperEnd}`,
      isPureStep ? "step" : array.character.toFixed(0),
    ]);
  }

  function arrayTable(arrays) {
    const head = element("thead", {}, tableRow("th", ["", "b (minus)", "h/A", "spacing/A", "range/A", "character"]));
    const body = element("tbody", {}, ...arrays.map(arrayRow));
    return element("div", { class: "tables" }, element("table", { id: "arrays" }, head, body));
  }

  // Returns the table of what is known about a stretch, apart from its arrays.
  function factsTable(row) {
    const table = element("table", { class: "facts" });
    const add = (name, value) => table.append(element("tr", {}, element("th", {}, name), element("td", {}, value)));
    add("grains", `${row.grain_minus} (${row.phase_minus}) and ${row.grain_plus} (${row.phase_plus})`);
    add("length", `${threeDigits(row.length)} ${data.unit}`);
    if ("disorientation" in row) {
      const sigma = row.sigma_3d ? `, Σ${row.sigma_3d}` : "";
      const axis = row.axis ? ` about ${row.axis} (${row.axis_deviation.toFixed(1)}° off)` : "";
      add("disorientation", `${row.disorientation.toFixed(1)}°${axis}${sigma}`);
    }
    if (row.name) {
      const plane = row.name_plane ? `; the trace lies in its ${row.name_plane}` : "";
      add("name", `${row.name} (${row.name_deviation.toFixed(1)}° off)${plane}`);
    }
    if (row.other_names) add(row.name ? "also near" : "near, but not shown to be", row.other_names);
    if (row.status !== "solved") return table;

    add("terrace", row.terrace);
    if (row.other_terraces) add("also possible", row.other_terraces);
    add("turn from it", `${row.misorientation.toFixed(2)}°; each orientation ± ${row.orientation_error.toFixed(2)}°`);
    add("inclination", `at least ${row.inclination.toFixed(1)}°; the trace ± ${row.plane_error.toFixed(1)}°`);
    add("dip", `not measured; taken as ${row.dip.toFixed(0)}°`);
    const orLess = row.chance > LEAST_CHANCE ? "" : " or less";
    add("chance", `${threeDigits(100 * row.chance)}%${orLess} of random boundaries match as well`);
    return table;
  }

  function setApartNote(row) {
    const count = row.arrays_set_apart === 1 ? "1 array" : `${row.arrays_set_apart} arrays`;
    const spacing = threeDigits(row.spacing_set_apart);
    const text = `Set apart: ${count} that the error alone explains, at ${spacing} A or wider.`;
    return element("p", { class: "hint" }, text);
  }

  function jobDetails(row) {
    const summary = element("summary", {}, "The job of this row");
    const hint = element("p", { class: "hint" }, "Save it as a .toml file, for gfbe solve, plot or build.");
    return element("details", {}, summary, hint, element("pre", { id: "job" }, jobOf(row)));
  }

  // Returns the elements of the side panel for one row.
  function panelContents(row) {
    const parts = [element("h2", {}, `Row ${row.row}, of boundary ${row.boundary}`), factsTable(row)];
    if (row.message) {
      parts.push(element("p", { class: row.status === "error" ? "failure" : "warning" }, row.message));
    }
    const arrays = arraysOf(row);
    if (arrays.length) {
      parts.push(planView(row, arrays), arrayTable(arrays));
    } else if (row.status === "solved") {
      parts.push(element("p", {}, "No array exceeds the error: as far as the map shows, this is the bare terrace."));
    }
    if (row.arrays_set_apart) parts.push(setApartNote(row));
    parts.push(jobDetails(row));
    return parts;
  }

  // ---- Choosing a stretch ----

  // Lays one of the two lines that mark the chosen stretch over that stretch's line.
  function layOver(marker, line, colour) {
    for (const name of END_ATTRIBUTES) {
      marker.setAttribute(name, line.getAttribute(name));
    }
    marker.setAttribute("stroke", colour);
  }

  // Shows a row in the panel and marks it on the map. A number that is no row's does nothing.
  function showRow(number) {
    const line = stretchLines[number];
    if (!line) return;
    currentRow = number;
    byId("number").value = number;
    byId("boundary").replaceChildren(...panelContents(readRow(number)));
    layOver(byId("mark"), line, HIGHLIGHT_COLOUR);
    layOver(byId("chosen"), line, line.parentNode.getAttribute("stroke"));
  }

  // Shows a row, and puts it in the page's address so that it can be linked to.
  function chooseRow(number) {
    if (!stretchLines[number]) return;
    history.replaceState(null, "", `#row-${number}`);
    showRow(number);
  }

  // Returns the number in an address that ends as #row-12, or NaN.
  function linkedRow() {
    const match = location.hash.match(/^#row-(\d+)$/);
    return match ? Number(match[1]) : NaN;
  }

  function isFaded(line) {
    return line.parentNode.classList.contains("faded");
  }

  // Chooses the next row that is not faded. `step` is 1 or -1.
  function stepThroughRows(step) {
    let number = currentRow + step;
    while (stretchLines[number] && isFaded(stretchLines[number])) {
      number += step;
    }
    chooseRow(number);
  }

  // Returns the distance from a point to the nearest point of an SVG line, in the units of the drawing.
  function distanceToLine(point, line) {
    const [x1, y1, x2, y2] = END_ATTRIBUTES.map((name) => line[name].baseVal.value);
    const dx = x2 - x1;
    const dy = y2 - y1;
    const squaredLength = dx * dx + dy * dy || 1;
    const fraction = clamp(((point.x - x1) * dx + (point.y - y1) * dy) / squaredLength, 0, 1);
    return Math.hypot(point.x - x1 - fraction * dx, point.y - y1 - fraction * dy);
  }

  // Returns the row of the nearest stretch that is not faded and is within reach of a click, or 0.
  function nearestRow(point) {
    let nearest = 0;
    let leastDistance = CLICK_RADIUS / pixelsPerUnit();
    stretchLines.forEach((line, number) => {
      const distance = distanceToLine(point, line);
      if (distance < leastDistance && !isFaded(line)) {
        nearest = number;
        leastDistance = distance;
      }
    });
    return nearest;
  }

  function longestRowOfCommonestTerrace() {
    const lines = [...map.querySelectorAll('g[data-group="0"] line')];
    const longest = lines.reduce((best, line) => (line.getTotalLength() > best.getTotalLength() ? line : best));
    return Number(longest.dataset.row);
  }

  // Fades every terrace but that of a button in the totals, or fades none if that button is already pressed.
  function toggleTerrace(button) {
    const showAlone = button.getAttribute("aria-pressed") === "false";
    const chosenGroup = button.closest("tr").dataset.group;
    for (const other of document.querySelectorAll("#totals button")) {
      other.setAttribute("aria-pressed", showAlone && other === button);
    }
    for (const group of map.querySelectorAll("g")) {
      group.classList.toggle("faded", showAlone && group.dataset.group !== chosenGroup);
    }
  }

  // Shows the picture of the grains that has this name, and the key if that has IPF colours.
  function showColouring(name) {
    for (const image of map.querySelectorAll("image")) {
      image.classList.toggle("hidden", image.dataset.colouring !== name);
    }
    byId("keys").hidden = !name.startsWith("IPF");
  }

  // ---- Panning and zooming ----

  // Returns the number of screen pixels in one unit of the drawing.
  function pixelsPerUnit() {
    return map.getScreenCTM().a;
  }

  // Returns where a pointer's event happened, in the units of the drawing.
  function pointOf(event) {
    return new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
  }

  // Shows the part of the map that a viewBox gives, and fits the scale bar to it.
  function setView(viewBox) {
    map.setAttribute("viewBox", viewBox);
    const lengthPerPixel = data.scale / pixelsPerUnit();
    const length = roundLength(MAX_SCALE_BAR * lengthPerPixel);
    byId("bar").style.width = `${length / lengthPerPixel}px`;
    byId("bar").textContent = `${threeDigits(length)} ${data.unit}`;
  }

  function onPointerDown(event) {
    press = { point: pointOf(event), screenX: event.clientX, screenY: event.clientY, isDrag: false };
    map.setPointerCapture(event.pointerId);
  }

  // Moves the view so that the point that was pressed stays under the pointer.
  function onPointerMove(event) {
    if (!press) return;
    if (Math.hypot(event.clientX - press.screenX, event.clientY - press.screenY) > DRAG_THRESHOLD) {
      press.isDrag = true;
    }
    if (!press.isDrag) return;
    const box = map.viewBox.baseVal;
    const point = pointOf(event);
    const left = box.x + press.point.x - point.x;
    const top = box.y + press.point.y - point.y;
    setView(`${left} ${top} ${box.width} ${box.height}`);
  }

  function onPointerUp(event) {
    if (press && !press.isDrag) chooseRow(nearestRow(pointOf(event)));
    press = null;
  }

  // Zooms about the point under the pointer.
  function onWheel(event) {
    event.preventDefault();
    const box = map.viewBox.baseVal;
    const point = pointOf(event);
    const size = Math.max(box.width, box.height);
    const wanted = event.deltaY > 0 ? ZOOM_STEP : 1 / ZOOM_STEP;
    const factor = clamp(wanted, MIN_VIEW_SIZE / size, MAX_VIEW_SIZE / size);
    const left = point.x + (box.x - point.x) * factor;
    const top = point.y + (box.y - point.y) * factor;
    setView(`${left} ${top} ${box.width * factor} ${box.height * factor}`);
  }

  // ---- Start ----

  map.addEventListener("pointerdown", onPointerDown);
  map.addEventListener("pointermove", onPointerMove);
  map.addEventListener("pointerup", onPointerUp);
  map.addEventListener("wheel", onWheel, { passive: false });
  for (const button of document.querySelectorAll("#totals button")) {
    button.addEventListener("click", () => toggleTerrace(button));
  }
  byId("previous").addEventListener("click", () => stepThroughRows(-1));
  byId("next").addEventListener("click", () => stepThroughRows(1));
  byId("number").addEventListener("change", (event) => chooseRow(Number(event.target.value)));
  byId("colouring")?.addEventListener("change", (event) => showColouring(event.target.value));
  byId("whole").addEventListener("click", () => setView(wholeView));
  addEventListener("hashchange", () => showRow(linkedRow()));
  addEventListener("resize", () => setView(map.getAttribute("viewBox")));

  byId("tools").hidden = false;
  byId("steps").hidden = false;
  setView(wholeView);
  showRow(stretchLines[linkedRow()] ? linkedRow() : longestRowOfCommonestTerrace());
})();
