// One answer's sections: its map, its projects, its tables, and its critical cases.
const VERDICT_COLOURS = { fails: RED, unknown: GREY, works: BLUE };
const MOST_UNSCROLLED = 30;  // rows; a longer table scrolls in a box

// One bar for each case, worst first. Shortfalls hang below the line and margins stand on it, each on its own scale.
function marginPlot({ bars, units: [flowUnit, pressureUnit], verdicts }) {
  const [left, right, top, bottom] = [78, 1110, 14, 216];
  const greatest = (verdict) => largest(bars.filter((bar) => bar[1] === verdict).map((bar) => bar[2]), 0);
  const [margin, shortfall] = [greatest("works"), greatest("fails")];
  const line = !verdicts.fails ? bottom : !verdicts.works ? top : 135;
  const shown = sampled(bars, 1000), step = Math.min((right - left) / shown.length, 60);
  const figure = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3, notation: value >= 1e6 ? "compact" : "standard" });
  const tick = (y, text) => svg("text", { x: left - 6, y: y + 4, "text-anchor": "end" }, text);
  const title = (y, text) => svg("text", { transform: `translate(12 ${y}) rotate(-90)`, "text-anchor": "middle" }, text);
  const drawing = svg("svg", { viewBox: "0 0 1120 240", role: "img", "aria-label": "margin or shortfall of each case" },
    shown.map(([name, verdict, value], n) => {
      const fails = verdict === "fails", [room, most] = fails ? [bottom - line, shortfall] : [line - top, margin];
      const height = Math.max(room * (value ?? 0) / (most || 1), 2);
      const amount = value === null ? "" : fails ? `, about ${figure(value)} ${flowUnit} short` : `, margin ${figure(value)} ${pressureUnit}`;
      return svg("rect", { class: verdict, x: left + n * step, width: step > 4 ? step - 1.5 : step, y: fails ? line : line - height, height,
        fill: VERDICT_COLOURS[verdict] }, tip(`${name}: ${verdict}${amount}`));
    }),
    svg("line", { x1: left, x2: right, y1: line, y2: line, stroke: GREY }), tick(line, "0"),
    margin ? [tick(top, figure(margin)), title((top + line) / 2, `margin (${pressureUnit})`)] : null,
    shortfall ? [tick(bottom, figure(shortfall)), title((line + bottom) / 2 + 6, `short (${flowUnit})`)] : null,
    svg("text", { x: (left + right) / 2, y: 236, "text-anchor": "middle" }, "cases, worst first"));
  return withLegend(drawing, Object.entries(verdicts).map(([verdict, count]) => ["■", VERDICT_COLOURS[verdict], `${verdict}: ${count.toLocaleString("en")}`]));
}

// A click on a row finds it on the map, and a button on a project's row shows its pieces beneath it.
// A reason is a whole paragraph, so it gets a line of its own below its row.
function sheetTable({ columns, rows }, find) {
  const shown = columns.filter(([title]) => title !== "Reason"), nameColumn = shown.findIndex(([, holdsFigures]) => !holdsFigures);
  const linked = (kind) => ([cells, keys]) => [
    find && keys.length ? { class: `pick ${kind}`, title: "Show on the map", onclick: () => find(keys, cells[nameColumn]) } : { class: kind },
    cells.slice(0, shown.length)];
  const element = table(shown, rows.map(linked("")));
  [...element.rows].slice(1).forEach((line, n) => {
    const [cells, , beneath] = rows[n], reason = cells[shown.length];
    if (reason) line.after(html("tr", { class: "reason" }, html("td", { class: "long", colspan: shown.length }, reason)));
    if (beneath.length) line.cells[nameColumn].prepend(unfolder(line, () => [...table(shown, beneath.map(linked("piece"))).rows].slice(1)));
  });
  return element;
}

function unfolder(line, makePieces) {
  const button = html("button", { class: "unfold", "aria-label": "Show the pieces", "aria-expanded": false }, "+");
  let pieces = [];
  button.onclick = (event) => {
    event.stopPropagation();
    pieces.forEach((piece) => piece.remove());
    pieces = pieces.length ? [] : makePieces();
    line.after(...pieces);
    button.textContent = pieces.length ? "−" : "+";
    button.setAttribute("aria-expanded", pieces.length > 0);
  };
  return button;
}

const section = (kind, ...children) => html("section", { class: kind }, children);
const sheetSection = (kind, sheet, find) => section(kind, html("h3", {}, sheet.title),
  html("div", { class: sheet.rows.length > MOST_UNSCROLLED ? "scroll sheet" : "sheet" }, sheetTable(sheet, find)),
  sheet.leftOut ? html("p", { class: "note" }, `And ${sheet.leftOut.toLocaleString("en")} more. The workbook (.xlsx) has them all.`) : null);
const verdictHead = ({ notice, headline, explanation }) =>
  [notice ? html("p", { class: "notice" }, notice) : null, html("h2", { class: "verdict" }, headline), html("p", {}, explanation)];

function answerSections(answer, maps) {
  const { projects, margins, critical, criticalCount, limitedBy } = answer;
  const { parts, find } = networkMap(maps[answer.view.map], answer.view, answer,
    () => (maps[answer.view.map].junctions.length > 60 ? Math.max(innerHeight - 150, 480) : 520));
  const facts = html("dl", {}, answer.facts.map(([name, text]) => html("div", {}, html("dt", {}, name), html("dd", {}, text))));
  const marginNote = "The margin is the least pressure above its minimum at any demand, in the checked operating point. A shortfall is an estimate.";
  const gallery = critical.map(({ title, view }) => section("critical", html("h3", {}, title), networkMap(maps[view.map], view, answer, () => 440, true).parts));
  return [
    section("wide answer", verdictHead(answer), facts, parts),
    projects.length ? sheetSection("wide builds", answer.projectSheet, find) : section("wide builds", html("h3", {}, answer.withoutProjects)),
    limitedBy.length ? section("wide", html("h3", {}, "Limited by"), bullets(limitedBy)) : [],
    answer.sheets.map((sheet) => sheetSection("wide own", sheet, find)),
    margins ? section("wide margins", html("h3", {}, "Cases by verdict and margin"), marginPlot(margins), html("p", { class: "note" }, marginNote)) : [],
    answer.strains.map((sheet) => sheetSection("strain", sheet, find)),
    gallery.length ? [html("h2", { class: "wide" }, `Critical cases${criticalCount > gallery.length ? `: the first ${gallery.length} of ${criticalCount.toLocaleString("en")}` : ""}`), gallery] : [],
    section("wide assumptions", html("h3", {}, "Assumptions"), bullets(["Steady state and one gas.", ...answer.assumptions]))];
}
