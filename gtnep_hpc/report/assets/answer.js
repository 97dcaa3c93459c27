// One answer's sections: its map, its projects, its tables, and its critical cases.
const VERDICT_COLOURS = { fails: RED, unknown: GREY, works: BLUE };
const MOST_UNSCROLLED = 30;  // rows; a longer table scrolls in a box
const MARGIN_NOTE = "The margin is the least pressure above its minimum at any demand, in the checked operating point. "
  + "A shortfall is an estimate.";

const section = (kind, ...children) => html("section", { class: kind }, children);

function answerSections(answer, maps) {
  const drawing = maps[answer.view.map];
  const tallest = () => (drawing.junctions.length > 60 ? Math.max(innerHeight - 150, 480) : 520);
  const { parts, find } = networkMap(drawing, answer.view, answer, tallest);
  const facts = answer.facts.map(([name, text]) => html("div", {}, html("dt", {}, name), html("dd", {}, text)));
  const sections = [section("wide answer", verdictHead(answer), html("dl", {}, facts), parts)];
  if (answer.projects.length) sections.push(sheetSection("wide builds", answer.projectSheet, find));
  else sections.push(section("wide builds", html("h3", {}, answer.withoutProjects)));
  if (answer.limitedBy.length) sections.push(section("wide", html("h3", {}, "Limited by"), bullets(answer.limitedBy)));
  sections.push(answer.sheets.map((sheet) => sheetSection("wide own", sheet, find)));
  if (answer.margins) {
    const title = html("h3", {}, "Cases by verdict and margin");
    sections.push(section("wide margins", title, marginPlot(answer.margins), note(MARGIN_NOTE)));
  }
  sections.push(answer.strains.map((sheet) => sheetSection("strain", sheet, find)));
  if (answer.critical.length) sections.push(criticalCases(answer, maps));
  const assumptions = ["Steady state and one gas.", ...answer.assumptions];
  sections.push(section("wide assumptions", html("h3", {}, "Assumptions"), bullets(assumptions)));
  return sections;
}

function verdictHead({ notice, headline, explanation }) {
  const parts = [html("h2", { class: "verdict" }, headline), html("p", {}, explanation)];
  if (notice) parts.unshift(html("p", { class: "notice" }, notice));
  return parts;
}

function criticalCases(answer, maps) {
  const { critical, criticalCount } = answer;
  let heading = "Critical cases";
  if (criticalCount > critical.length) heading += `: the first ${critical.length} of ${criticalCount.toLocaleString("en")}`;
  const gallery = critical.map(({ title, view }) => {
    const { parts } = networkMap(maps[view.map], view, answer, () => 440, true);
    return section("critical", html("h3", {}, title), parts);
  });
  return [html("h2", { class: "wide" }, heading), gallery];
}

function sheetSection(kind, sheet, find) {
  const frame = sheet.rows.length > MOST_UNSCROLLED ? "scroll sheet" : "sheet";
  const parts = [html("h3", {}, sheet.title), html("div", { class: frame }, sheetTable(sheet, find))];
  if (sheet.leftOut) parts.push(note(`And ${sheet.leftOut.toLocaleString("en")} more. The workbook (.xlsx) has them all.`));
  return section(kind, parts);
}

// A click on a row finds it on the map, and a button on a project's row shows its pieces beneath it.
// A reason is a whole paragraph, so it gets a line of its own below its row.
function sheetTable({ columns, rows }, find) {
  const shown = columns.filter(([title]) => title !== "Reason");
  const nameColumn = shown.findIndex(([, holdsFigures]) => !holdsFigures);

  function tableRow(kind, [cells, keys]) {
    let attributes = { class: kind };
    if (find && keys.length) {
      attributes = { class: `pick ${kind}`, title: "Show on the map", onclick: () => find(keys, cells[nameColumn]) };
    }
    return [attributes, cells.slice(0, shown.length)];
  }

  const tableOf = (kind, some) => table(shown, some.map((row) => tableRow(kind, row)));
  const bodyLines = (element) => [...element.rows].slice(1);
  const element = tableOf("", rows);
  bodyLines(element).forEach((line, n) => {
    const [cells, , beneath] = rows[n];
    const reason = cells[shown.length];
    if (reason) line.after(html("tr", { class: "reason" }, html("td", { class: "long", colspan: shown.length }, reason)));
    if (beneath.length) line.cells[nameColumn].prepend(unfoldButton(line, () => bodyLines(tableOf("piece", beneath))));
  });
  return element;
}

function unfoldButton(line, makePieces) {
  const button = html("button", { class: "unfold", "aria-label": "Show the pieces", "aria-expanded": false }, "+");
  let pieces = [];
  button.onclick = (event) => {
    event.stopPropagation();
    const opens = !pieces.length;
    pieces.forEach((piece) => piece.remove());
    pieces = opens ? makePieces() : [];
    line.after(...pieces);
    button.textContent = opens ? "−" : "+";
    button.setAttribute("aria-expanded", opens);
  };
  return button;
}

// One bar for each case, worst first. Shortfalls hang below the zero line and margins stand on it, each on
// its own scale.
function marginPlot({ bars, units: [flowUnit, pressureUnit], verdicts }) {
  const left = 78, right = 1110, top = 14, bottom = 216;
  const greatest = (wanted) => largest(bars.filter(([, verdict]) => verdict === wanted).map(([, , value]) => value), 0);
  const margin = greatest("works");
  const shortfall = greatest("fails");
  let zero = 135;
  if (!verdicts.fails) zero = bottom;
  else if (!verdicts.works) zero = top;
  const shown = sampled(bars, 1000);
  const step = Math.min((right - left) / shown.length, 60);
  const width = step > 4 ? step - 1.5 : step;
  const figure = (value) => significant(value, 3, 1e6);
  const heightOf = (value, most, room) => Math.max(room * (value ?? 0) / (most || 1), 2);

  function bar([name, verdict, value], n) {
    let text = `${name}: ${verdict}`;
    let y, height;
    if (verdict === "fails") {
      height = heightOf(value, shortfall, bottom - zero);
      y = zero;
      if (value !== null) text += `, about ${figure(value)} ${flowUnit} short`;
    } else {
      height = heightOf(value, margin, zero - top);
      y = zero - height;
      if (value !== null) text += `, margin ${figure(value)} ${pressureUnit}`;
    }
    return svg("rect", { class: verdict, x: left + n * step, width, y, height, fill: VERDICT_COLOURS[verdict] }, tip(text));
  }

  const tick = (y, text) => svg("text", { x: left - 6, y: y + 4, "text-anchor": "end" }, text);
  const title = (y, text) => svg("text", { transform: `translate(12 ${y}) rotate(-90)`, "text-anchor": "middle" }, text);
  const drawing = svg("svg", { viewBox: "0 0 1120 240", role: "img", "aria-label": "margin or shortfall of each case" },
    shown.map(bar),
    svg("line", { x1: left, x2: right, y1: zero, y2: zero, stroke: GREY }),
    tick(zero, "0"));
  if (margin) drawing.append(tick(top, figure(margin)), title((top + zero) / 2, `margin (${pressureUnit})`));
  if (shortfall) drawing.append(tick(bottom, figure(shortfall)), title((zero + bottom) / 2 + 6, `short (${flowUnit})`));
  drawing.append(svg("text", { x: (left + right) / 2, y: 236, "text-anchor": "middle" }, "cases, worst first"));
  return withLegend(drawing, Object.entries(verdicts).map(([verdict, count]) =>
    ["■", VERDICT_COLOURS[verdict], `${verdict}: ${count.toLocaleString("en")}`]));
}
