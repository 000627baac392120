// Reads values off a chart under the pointer, and zooms on a drag.

const tip = document.getElementById("tip");
const FEWEST_PIXELS = 8; // a shorter drag is a click
let drag = null;

function shape(plot, tag, name, attributes) {
  const element = plot.querySelector(`.${name}`) ?? plot.appendChild(document.createElementNS(plot.namespaceURI, tag));
  for (const [key, value] of Object.entries({ class: name, ...attributes })) element.setAttribute(key, value);
}

function place(element, event) {
  const box = element.getBoundingClientRect();
  const within = (fraction) => Math.min(Math.max(fraction, 0), 0.9999);
  return [within((event.clientX - box.left) / box.width), within((event.clientY - box.top) / box.height)];
}

const nearest = (points, time) => points.reduce((a, b) => (Math.abs(b[0] - time) < Math.abs(a[0] - time) ? b : a));

const figure = (value) => value.toLocaleString("en-GB", { maximumSignificantDigits: 15 });

function readChart(plot, event) {
  const { start, end, low, high, unit, readings, expected, peers } = JSON.parse(plot.dataset.chart);
  if (!readings?.length) return null;
  const [time, value] = nearest(readings, start + place(plot, event)[0] * (end - start));
  const at = { cx: `${((time - start) / (end - start)) * 100}%`, cy: `${((high - value) / (high - low)) * 100}%` };
  shape(plot, "circle", "cursor", { ...at, r: 5 });
  const timeZone = document.getElementById("page").dataset.zone;
  const when = new Date(time * 1000).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium", timeZone });
  const others = [["expected", expected], ...peers].flatMap(([name, points]) => {
    const point = points.length && nearest(points, time);
    return point && Math.abs(point[0] - time) < (end - start) / 100 ? [`${name}: ${figure(point[1])}`] : [];
  });
  return [`${figure(value)} ${unit}`, ...others, when].join("\n");
}

function readMatrix(matrix, event) {
  const names = JSON.parse(matrix.closest("[data-names]").dataset.names);
  const [column, row] = place(matrix, event).map((fraction) => Math.floor(fraction * names.length));
  if (matrix.dataset.matrix !== "distances") return names[row];
  const pixel = new OffscreenCanvas(1, 1).getContext("2d");
  pixel.drawImage(matrix.querySelector("img"), -column, -row); // its opacity is one less the distance
  const distance = 1 - pixel.getImageData(0, 0, 1, 1).data[3] / 255;
  return `${names[row]}\n${names[column]}\ndistance ${distance.toFixed(2)}${distance === 1 ? " or more" : ""}`;
}

function describe(event) {
  const target = event.target.closest?.("[data-chart], [data-matrix], [data-tip], a.cell");
  if (!target) return null;
  if (target.dataset.chart) return readChart(target, event);
  if (target.dataset.matrix) return readMatrix(target, event);
  return target.dataset.tip ?? target.getAttribute("aria-label");
}

function showTip(event) {
  document.querySelector(".cursor")?.remove();
  const text = describe(event);
  tip.hidden = !text;
  if (!text) return;
  tip.textContent = text;
  tip.style.left = "0";
  tip.style.left = `${Math.max(4, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20))}px`;
  tip.style.top = `${Math.max(4, event.clientY - tip.offsetHeight - 12)}px`;
}

function endDrag() {
  document.querySelector(".selection")?.remove();
  drag = null;
}

const dragged = (event) => [drag.from, place(drag.plot, event)[0]].sort((a, b) => a - b);

document.addEventListener("pointerdown", (event) => {
  const plot = event.target.closest("[data-zoom]");
  if (plot && event.pointerType === "mouse" && event.button === 0) drag = { plot, from: place(plot, event)[0], x: event.clientX };
  showTip(event);
});

document.addEventListener("pointermove", (event) => {
  showTip(event);
  if (!drag) return;
  const [left, right] = dragged(event);
  shape(drag.plot, "rect", "selection", { x: `${left * 100}%`, width: `${(right - left) * 100}%`, height: "100%" });
});

document.addEventListener("pointerup", (event) => {
  if (drag && Math.abs(event.clientX - drag.x) >= FEWEST_PIXELS) {
    const { start, end } = JSON.parse(drag.plot.dataset.chart);
    const [from, to] = dragged(event).map((fraction) => start + fraction * (end - start));
    location.href = `${drag.plot.dataset.zoom}&start=${Math.floor(from)}&end=${Math.floor(to) + 1}`;
  }
  endDrag();
});

document.addEventListener("pointercancel", endDrag);
document.addEventListener("scroll", () => (tip.hidden = true), { passive: true });
