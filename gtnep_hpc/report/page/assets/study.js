// A study's sections: its plan on the map, its cases by verdict and margin, and the critical ones.
const VERDICT_COLOURS = { fails: RED, unknown: GREY, works: BLUE };
const STAGE_COLOURS = [ORANGE, "#8655b5", "#128c8c", "#8a6d1d", "#c2378f", BLUE, GREEN];

function studyMap(study, maps) {
  const { view, limiting, stages } = study, adding = stages.filter(([, added]) => added.length);
  if (!stages.length) return networkMap(maps[view.map], view, { built: inOneColour(study.built), limiting });
  const colour = (n) => STAGE_COLOURS[n % STAGE_COLOURS.length];
  return networkMap(maps[view.map], view, {
    built: new Map(adding.flatMap(([, added], n) => added.map((key) => [key, colour(n)]))),
    builtKey: adding.map(([stress], n) => ["━", colour(n), `add by ${stress} % stress`]) });
}

// One bar for each case, worst first. Shortfalls hang below the line and margins stand on it, each on its own scale.
function marginPlot({ bars, units: [flowUnit, pressureUnit], verdicts }) {
  const [left, right, top, bottom] = [78, 550, 14, 216];
  const greatest = (verdict) => largest(bars.filter((bar) => bar[1] === verdict).map((bar) => bar[2]), 0);
  const [margin, shortfall] = [greatest("works"), greatest("fails")];
  const line = !verdicts.fails ? bottom : !verdicts.works ? top : 135;
  const shown = sampled(bars, 470), step = Math.min((right - left) / shown.length, 60);
  const figure = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3, notation: value >= 1e6 ? "compact" : "standard" });
  const tick = (y, text) => svg("text", { x: left - 6, y: y + 4, "text-anchor": "end" }, text);
  const title = (y, text) => svg("text", { transform: `translate(12 ${y}) rotate(-90)`, "text-anchor": "middle" }, text);
  const drawing = svg("svg", { viewBox: "0 0 560 240", role: "img", "aria-label": "margin or shortfall of each case" },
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

function studySections(study, maps) {
  const section = (kind, ...children) => html("section", { class: kind }, children);
  const { bars, cases, critical, notDrawn } = study;
  const margins = [html("h3", {}, "Cases by verdict and margin"), bars.length ? marginPlot(study) : null,
    html("p", { class: "note" }, "The margin is the least pressure above its minimum at any demand, in the checked operating point. A shortfall is an estimate.")];
  const listed = section("cases wide",
    html("h2", {}, cases.rows.length < bars.length ? `The ${cases.rows.length} worst of ${bars.length.toLocaleString("en")} cases` : "Cases, worst first"),
    html("div", { class: "scroll sheet" }, sheetTable(cases)));
  const criticalSections = critical.map(({ title, reason, view, outage, limiting }) => section("critical",
    html("h2", {}, title), html("p", {}, reason), networkMap(maps[view.map], view, { built: inOneColour(study.built), outage, limiting })));
  return [
    section("study", html("h2", {}, study.headline), html("p", {}, study.message), studyMap(study, maps)),
    section("plan", study.built.length ? null : html("h3", {}, "Nothing is built."), study.sheets.map(titledSheet), bars.length ? margins : null,
      study.assumptions.length ? html("details", {}, html("summary", {}, "Assumptions"), bullets(study.assumptions)) : null),
    bars.length ? listed : [],
    critical.length ? html("div", { class: "wide gallery" },
      html("h2", { class: "wide" }, `Critical cases${notDrawn ? `: the first ${critical.length} of ${critical.length + notDrawn}` : ""}`), criticalSections) : []];
}
