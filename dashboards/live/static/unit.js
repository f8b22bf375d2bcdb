// A unit's page: the chart, which asks for the window that it shows, and the journal's form.

const byId = (id) => document.getElementById(id);
const [chart, form, answer] = ["chart", "entry", "answer"].map(byId), dialog = form.closest("dialog");
const DAY = 86400000, CALM = 2000; // milliseconds; the least between two drawings of a window that follows
let span = DAY, fixed = null; // what is wanted: the last so many milliseconds, or two times of the plant's clock
let shown = {}, isReading = false, isDragging = false, due = 0;

const loaded = new Promise((done) => addEventListener("load", done)); // Plotly, while the first chart is being read
const wanted = () => new URLSearchParams({ name: form.elements.unit.value, ...(fixed ?? { span }) }).toString();
const position = () => now.querySelector("[data-position]").dataset.position;
const range = () => (fixed ? [fixed.from, fixed.to] : chart.layout.xaxis.range.map(milliseconds));
const milliseconds = (text) => Date.parse(`${text.replace(" ", "T")}${"T00:00:00".slice(text.length - 10)}Z`);

async function refresh() {
  const state = { query: wanted(), position: position() };
  const isBehind = shown.position !== state.position && Date.now() >= due && !document.hidden;
  if (isReading || isDragging || !(state.query !== shown.query || isBehind)) return;
  const began = Date.now();
  isReading = true;
  try {
    const view = JSON.parse(await ask(`/chart?${state.query}`));
    if (state.query === wanted() && !isDragging) {
      await show(view);
      shown = view.is_whole ? state : {};
      due = Date.now() + Math.max(CALM, 2 * (Date.now() - began)) * (view.is_open ? 1 : 10);
    }
  } catch (error) {
    byId("note").textContent = `The chart is not current. ${error.status ? error.message : ""}`;
    chart.classList.add("failed");
    [shown, due] = [{ query: state.query }, Date.now() + CALM];
  }
  isReading = false;
  refresh();
}

async function show(view) {
  await loaded;
  if (view.figure) {
    const isFirst = !chart.layout;
    await draw(chart, view.figure, { doubleClick: false, displayModeBar: false });
    if (isFirst) listen();
  }
  chart.hidden = !view.figure;
  chart.classList.remove("failed");
  byId("note").textContent = `${fixed ? "Held: choose a span to follow again." : "Following."} ${view.note}`;
  update(byId("timeline"), view.story);
}

function choose(newSpan, window) {
  [span, fixed] = [newSpan, window && { from: Math.round(window[0]), to: Math.round(window[1]) }];
  for (const button of document.querySelectorAll("[data-span]"))
    button.setAttribute("aria-pressed", !fixed && Number(button.dataset.span) === span);
  refresh();
}

function listen() {
  chart.on("plotly_relayout", (change) => {
    if (Object.keys(change).some((key) => key.startsWith("xaxis.range"))) choose(span, chart.layout.xaxis.range.map(milliseconds));
  });
  chart.on("plotly_doubleclick", () => choose(span, null));
  chart.addEventListener("pointerdown", () => (isDragging = true));
  for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => (isDragging = false));
}

byId("windows").addEventListener("click", ({ target: { dataset } }) => {
  if (dataset.span) return choose(Number(dataset.span), null);
  if (!(dataset.zoom || dataset.move) || !chart.layout) return;
  const [from, to] = range(), half = ((to - from) * (dataset.zoom ?? 1)) / 2;
  const middle = (from + to) / 2 + (to - from) * (dataset.move ?? 0);
  choose(span, [middle - half, middle + half]);
});

// The journal

function arrange() {
  const action = form.elements.action.value;
  for (const part of form.querySelectorAll("[data-for]")) {
    part.hidden = !part.dataset.for.split(" ").includes(action);
    if (part.control) part.control.disabled = part.hidden;
  }
  form.elements.text.required = action === "note";
  form.elements.value.required = action === "lab";
  form.elements.lab_time.value = "";
}

function begin(action, alert) {
  form.reset();
  const { elements } = form;
  [elements.action.value, elements.by.value] = [action, localStorage.getItem("by") ?? ""];
  if (alert && ![...elements.alert.options].some((option) => option.value === alert)) elements.alert.add(new Option(alert));
  if (alert) elements.alert.value = alert;
  form.querySelector("output").textContent = "";
  arrange();
}

async function send() {
  const button = form.querySelector(".primary");
  if (button.disabled) return;
  button.disabled = true;
  try {
    const said = (answer.textContent = await ask("/journal", { method: "POST", body: new URLSearchParams(new FormData(form)) }));
    localStorage.setItem("by", form.elements.by.value);
    dialog.close();
    due = 0;
    setTimeout(() => answer.textContent === said && (answer.textContent = ""), 15000);
  } catch (error) {
    const isRefused = error.status < 500;
    form.querySelector("output").textContent = isRefused
      ? `Not entered: ${error.message}`
      : `It may not have been entered; look at the journal before you try again. ${error.status ? error.message : "No answer came."}`;
    if (!dialog.open) dialog.showModal();
  }
  button.disabled = false;
}

// A button beside an alert, a maintenance or a lab value.
function pressed({ target }) {
  const { action, signal, value, time } = target.dataset, { elements } = form;
  if (!action) return;
  begin(action, target.closest("[data-alert]")?.dataset.alert);
  if (signal) [elements.signal.value, elements.value.value, elements.lab_time.value] = [signal, value, time];
  if (["ack", "unshelve"].includes(action)) send();
  else dialog.showModal();
}

for (const part of [now, byId("timeline")]) part.addEventListener("click", pressed);
for (const name of ["signal", "value"]) form.elements[name].addEventListener("input", () => (form.elements.lab_time.value = ""));
byId("write").addEventListener("click", () => (begin("note"), dialog.showModal()));
byId("cancel").addEventListener("click", () => dialog.close());
form.elements.action.addEventListener("change", arrange);
form.addEventListener("submit", (event) => (event.preventDefault(), send()));

now.addEventListener("updated", refresh);
choose(DAY, null);
