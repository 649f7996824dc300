// Every page works without this. It adds values on charts, and spares the browser some dead ends.

// Back or Reload would otherwise ask to send a refused form again.
if (document.body.dataset.address) history.replaceState(null, "", document.body.dataset.address);

for (const input of document.querySelectorAll("input[data-most-bytes]")) {
  input.addEventListener("change", () => {
    const most = Number(input.dataset.mostBytes);
    input.setCustomValidity(input.files[0]?.size > most ? `A file may have up to ${most / 1e6} MB.` : "");
  });
}

// A chart's values are [epoch seconds, text], in order. The pointer or the arrow keys pick one.
for (const holder of document.querySelectorAll("[data-values]")) {
  const values = JSON.parse(holder.dataset.values);
  const plot = holder.querySelector(".plot > svg");
  const output = holder.querySelector("output");
  if (!plot || !values.length) continue;
  const [low, high] = [Number(holder.dataset.low), Number(holder.dataset.high)];
  const rule = plot.appendChild(document.createElementNS(plot.namespaceURI, "line"));
  rule.setAttribute("class", "marker");
  let at = 0;
  const show = (position) => {
    at = Math.max(0, Math.min(values.length - 1, position));
    const x = `${(100 * (values[at][0] - low)) / (high - low)}%`;
    for (const [name, value] of Object.entries({ x1: x, x2: x, y2: "100%" })) rule.setAttribute(name, value);
    output.textContent = values[at][1];
  };
  const point = (event) => {
    const box = plot.getBoundingClientRect();
    const time = low + ((event.clientX - box.left) / box.width) * (high - low);
    show(values.reduce((best, [own], i) => (Math.abs(own - time) < Math.abs(values[best][0] - time) ? i : best), 0));
  };
  holder.tabIndex = 0;
  output.textContent = "Point at the chart, or use the arrow keys, to read a value.";
  plot.parentElement.addEventListener("pointermove", point);
  plot.parentElement.addEventListener("pointerdown", point);
  holder.addEventListener("keydown", (event) => {
    const move = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
    if (move) {
      event.preventDefault();
      show(at + move);
    }
  });
}
