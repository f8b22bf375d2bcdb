// Hands a figure to Plotly, for the report and the live page.
//
// A chart's times are the plant's wall clock, in milliseconds. Plotly would move such numbers by the browser's own
// zone, so they are given to it as text, which it takes as it stands.

const stamp = (time) => new Date(time).toISOString().slice(0, -1);

function stamps(packed) {
  const bytes = Uint8Array.from(atob(packed), (character) => character.charCodeAt(0));
  return Array.from(new Float64Array(bytes.buffer), stamp);
}

function draw(box, figure, options = {}) {
  const times = (figure.times ?? []).map(stamps); // lines share these
  const data = figure.data.map(({ times: which, ...trace }) => (which === undefined ? trace : { ...trace, x: times[which] }));
  const isTouched = figure.times && matchMedia("(pointer: coarse)").matches; // then a finger must scroll the page
  const layout = { ...figure.layout, ...(isTouched && { dragmode: false }) };
  if (figure.times && box.parentElement.clientWidth < 640) // a row's key goes under its title
    layout.annotations = layout.annotations.map((title) => ({ ...title, text: title.text.replace("  <span", "<br><span") }));
  return Plotly.react(box, data, layout, {
    responsive: true,
    displaylogo: false,
    modeBarButtonsToRemove: ["sendDataToCloud", "sendChartToCloud", "lasso2d", "select2d"],
    ...(figure.times && { doubleClick: "reset", showTips: false }),
    ...options,
  });
}
