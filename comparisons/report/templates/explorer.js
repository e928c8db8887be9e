"use strict";
// Draws the view that the menus choose. They and the page's address follow each other:
// #view?study=…&case=…&engine=…&kT=…&q=…, each by its name.
(async () => {
  const element = (id) => document.getElementById(id);
  const data = JSON.parse(element("explorer-data").textContent);
  const packed = Uint8Array.from(atob(data.bytes), (letter) => letter.charCodeAt(0));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const TOP = 254, MASKED = 255, HEADROOM = 1.5;
  const MARGIN = { left: 52, right: 10, top: 24, bottom: 40 };
  const menus = Object.fromEntries(
    ["study", "case", "engine", "kT", "q"].map((name) => [name, element("choose-" + name)]));
  const { study, case: parameters, engine, kT, q } = menus;
  const VIEW = "#view?";
  const chosenCase = () => data.cases.find(
    (each) => each.study === study.value && each.name === parameters.value);

  // Keeps the choice with the same name, if there is one. A value keeps its spaces; a text does not.
  function fill(menu, names, fallback) {
    const same = names.indexOf(menu.value);
    menu.replaceChildren(...names.map((name) => new Option(name, name)));
    menu.selectedIndex = same >= 0 ? same : fallback;
  }

  // values[q][energy], with NaN where it is masked; null if there is no spectrum.
  function decode(chosen, entry) {
    const map = entry?.maps[kT.selectedIndex], count = chosen.omega[2];
    if (!map) return null;
    const [start, ...peaks] = map;
    return chosen.q.map((_, row) => Array.from(
      bytes.subarray(start + row * count, start + (row + 1) * count),
      (level) => (level === MASKED ? NaN : peaks[row] * (level / TOP) ** 2)));
  }

  const highest = (values) => values.reduce((most, x) => (x > most ? x : most), 0);
  const short = (x) => String(Number(x.toPrecision(3)));

  function ticks(low, high, most = 5) {
    const rough = (high - low) / most, unit = 10 ** Math.floor(Math.log10(rough));
    const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough), found = [];
    for (let n = Math.ceil(low / step); n * step <= high; n++) found.push(n * step);
    return found;
  }

  // Clears a canvas and draws its title and axes; returns the pen and the box inside them.
  function frame(id, title, [low, high], yLabel, xLabel) {
    const canvas = element(id), ratio = window.devicePixelRatio || 1;
    const width = canvas.clientWidth, height = canvas.clientHeight;
    [canvas.width, canvas.height] = [width * ratio, height * ratio];
    canvas.setAttribute("aria-label", title);
    const pen = canvas.getContext("2d");
    const box = { x: MARGIN.left, y: MARGIN.top, width: width - MARGIN.left - MARGIN.right,
      height: height - MARGIN.top - MARGIN.bottom };
    box.yOf = (value) => box.y + box.height * (high - value) / (high - low);
    pen.scale(ratio, ratio);
    Object.assign(pen, { font: "12px system-ui, sans-serif", fillStyle: "#1c2128", textAlign: "center" });
    pen.fillText(title, box.x + box.width / 2, 15, width - 20);
    pen.fillText(xLabel, box.x + box.width / 2, height - 6, width - 20);
    pen.save();
    pen.translate(12, box.y + box.height / 2);
    pen.rotate(-Math.PI / 2);
    pen.fillText(yLabel, 0, 0);
    pen.restore();
    pen.textAlign = "right";
    for (const value of ticks(low, high)) pen.fillText(short(value), box.x - 4, box.yOf(value) + 4);
    pen.strokeStyle = "#8c959f";
    pen.strokeRect(box.x, box.y, box.width, box.height);
    return [pen, box];
  }

  function drawMap(id, title, chosen, values, colours, shareOf) {
    element(id).hidden = !values;
    if (!values) return;
    const [low, high, count] = chosen.omega, columns = chosen.q.length;
    const path = columns > 1 ? `${chosen.q[0]} to ${chosen.q.at(-1).split("= ")[1]}` : chosen.q[0];
    const [pen, box] = frame(id, title, [low, high], chosen.axes[0], path);
    const image = new ImageData(columns, count);
    values.forEach((curve, x) => curve.forEach((value, n) => {
      const level = 3 * Math.round(255 * Math.min(1, Math.max(0, shareOf(value))));
      const colour = Number.isNaN(value) ? [221, 221, 221] : colours.slice(level, level + 3);
      image.data.set([...colour, 255], 4 * ((count - 1 - n) * columns + x));
    }));
    const source = new OffscreenCanvas(columns, count);
    source.getContext("2d").putImageData(image, 0, 0);
    pen.imageSmoothingEnabled = false;
    pen.drawImage(source, box.x, box.y, box.width, box.height);
    pen.textAlign = "center";
    pen.fillText("▲", box.x + box.width * (q.selectedIndex + 0.5) / columns, box.y + box.height + 14);
  }

  function drawCut(chosen, curves) {
    const peaks = curves.map(([, curve]) => highest(curve));
    const top = 1.05 * Math.min(highest(peaks), 2 * peaks[0] || Infinity) || 1;
    const [low, high, count] = chosen.omega;
    const [pen, box] = frame("cut", q.value, [0, top], chosen.axes[1], chosen.axes[0]);
    pen.textAlign = "center";
    for (const value of ticks(low, high, Math.max(2, Math.min(5, box.width / 45)))) {
      pen.fillText(short(value), box.x + box.width * (value - low) / (high - low), box.y + box.height + 15);
    }
    pen.textAlign = "left";
    curves.forEach(([label, curve, colour], number) => {
      Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: 1.5 });
      pen.fillText(label, box.x + 6, box.y + 15 * (number + 1));
      pen.beginPath();
      curve.forEach((value, n) => pen.lineTo(box.x + box.width * (n + 0.5) / count, box.yOf(Math.min(value, top))));
      pen.stroke();
    });
  }

  function draw() {
    const chosen = chosenCase(), named = (label) => chosen.engines.find((each) => each.label === label);
    const entry = named(engine.value), ours = decode(chosen, entry);
    const theirs = entry.label === chosen.reference ? null : decode(chosen, named(chosen.reference));
    const peaks = [theirs, ours].filter(Boolean).map((values) => highest(values.flat()));
    const top = Math.min(highest(peaks), HEADROOM * peaks[0]) || 1;
    const difference = ours && theirs && ours.map((curve, x) => curve.map((value, n) => value - theirs[x][n]));
    const reach = difference && (Math.min(top, highest(difference.flat().map(Math.abs))) || 1);
    const { magma, RdBu_r: signed } = data.colours, root = (value) => Math.sqrt(value / top);
    // Show or hide every map first, since that sets the width of the others.
    [["map-reference", theirs], ["map-engine", ours], ["map-difference", difference]].forEach(
      ([id, values]) => { element(id).hidden = !values; });
    drawMap("map-reference", `${chosen.reference} (reference), 0 to ${short(top)}`, chosen, theirs, magma, root);
    drawMap("map-engine", `${entry.label}, 0 to ${short(top)}`, chosen, ours, magma, root);
    drawMap("map-difference", difference && `difference: blue −${short(reach)}, red +${short(reach)}`, chosen, difference, signed,
      (value) => 0.5 + value / reach / 2);
    const curves = [[chosen.reference, theirs, "#000000"], [entry.label, ours, "#D55E00"]];
    drawCut(chosen, curves.filter(([, values]) => values).map(([label, values, colour]) => [label, values[q.selectedIndex], colour]));
    element("explorer-verdict").textContent =
      `${entry.label} at kT = ${kT.value} ${chosen.unit}: ` +
      `${ours ? entry.verdicts[kT.selectedIndex] : "no result."} ${chosen.note}`;
  }

  // Each menu's entries depend on the choices before it.
  function fillMenus() {
    fill(parameters, data.cases.filter((each) => each.study === study.value).map((each) => each.name), 0);
    const chosen = chosenCase(), labels = chosen.engines.map((each) => each.label);
    const others = labels.filter((label) => label !== chosen.reference);
    fill(engine, others.length ? others : labels, 0);
    fill(kT, chosen.kT, chosen.kT.length >> 1);
    fill(q, chosen.q, chosen.q.length >> 1);
  }

  function showChoice() {
    fillMenus();
    draw();
    element("explorer-alarm").hidden = true;
    const names = Object.entries(menus).map(([name, menu]) => [name, menu.value]);
    history.pushState(null, "", VIEW + new URLSearchParams(names));
  }

  // Sets the menus to the names in the address, and the others to their defaults.
  function showAddress() {
    const isView = location.hash.startsWith(VIEW), unknown = [];
    const wanted = new URLSearchParams(isView ? location.hash.slice(VIEW.length) : "");
    for (const menu of Object.values(menus)) menu.replaceChildren();
    fill(study, [...new Set(data.cases.map((each) => each.study))], data.opening);
    for (const [name, menu] of Object.entries(menus)) {
      if ([...menu.options].some((option) => option.value === wanted.get(name))) menu.value = wanted.get(name);
      else if (wanted.has(name)) unknown.push(`${name} “${wanted.get(name)}”`);
      fillMenus();
    }
    draw();
    element("explorer-alarm").hidden = !unknown.length;
    element("explorer-alarm").textContent =
      `This report has no ${unknown.join(" or ")}, so another view is shown.`;
    if (isView) {
      element("explorer").scrollIntoView();
      element("explorer").focus({ preventScroll: true });
    }
  }

  for (const menu of Object.values(menus)) menu.addEventListener("change", showChoice);
  for (const canvas of document.querySelectorAll("#explorer canvas[id^=map]")) {
    canvas.addEventListener("click", (event) => {
      const share = (event.offsetX - MARGIN.left) / (canvas.clientWidth - MARGIN.left - MARGIN.right);
      q.selectedIndex = Math.min(q.length - 1, Math.max(0, Math.floor(share * q.length)));
      showChoice();
    });
  }
  // A link to a section leaves the view as it is. One to the present address changes no hash.
  window.addEventListener("hashchange", () => {
    if (!location.hash || location.hash.startsWith(VIEW)) showAddress();
  });
  document.addEventListener("click", (event) => {
    if (location.hash.startsWith(VIEW) && event.target.closest("a")?.hash === location.hash) showAddress();
  });
  window.addEventListener("resize", draw);
  showAddress();
})();
