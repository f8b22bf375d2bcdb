// Keeps #now as the server has it, and says so when no answer comes. A page that has stopped must not look well.

const PAUSE = 600, TIMEOUT = 4000; // milliseconds
const now = document.getElementById("now"), lost = document.getElementById("lost");
const filter = document.getElementById("filter");
let answered = Date.now(), trouble = "";

// An answer's body, or an error that has the server's words.
async function ask(address, options = {}) {
  const response = await fetch(address, { signal: AbortSignal.timeout(30000), ...options });
  const text = await response.text();
  if (!response.ok) throw Object.assign(new Error(text), { status: response.status });
  return text;
}

// Makes a part of the page like the server's HTML, touching only what differs, so that focus and selection stay.
function update(part, html) {
  const template = Object.assign(document.createElement("template"), { innerHTML: html });
  if (part === now) narrow(template.content);
  mend(part, template.content);
}

function mend(old, fresh) {
  const olds = [...old.childNodes], news = [...fresh.childNodes];
  olds.slice(news.length).forEach((node) => node.remove());
  news.forEach((node, i) => {
    const twin = olds[i];
    if (!twin) old.append(node);
    else if (twin.isEqualNode(node)) return;
    else if (twin.nodeType === Node.TEXT_NODE && node.nodeType === Node.TEXT_NODE) twin.data = node.data;
    else if (twin.cloneNode().isEqualNode(node.cloneNode())) mend(twin, node);
    else twin.replaceWith(node);
  });
}

function narrow(part) {
  const words = filter?.value.trim().toLowerCase() ?? "";
  for (const unit of part.querySelectorAll("[data-unit]"))
    unit.hidden = ![unit.dataset.unit, unit.dataset.label].some((name) => name.toLowerCase().includes(words));
}

function judge() {
  const silence = Date.now() - answered, isLost = Boolean(trouble) || silence > TIMEOUT;
  document.body.classList.toggle("lost", isLost);
  lost.hidden = !isLost;
  const span = silence < 120e3 ? `${Math.round(silence / 1e3)} s` : `${Math.round(silence / 60e3)} min`;
  if (isLost) lost.textContent = `Connection lost: nothing here is current. The last answer came ${span} ago. ${trouble}`;
}

async function follow() {
  try {
    update(now, await ask(`/now${location.search}`, { signal: AbortSignal.timeout(2 * TIMEOUT) }));
    [answered, trouble] = [Date.now(), ""];
    now.dispatchEvent(new Event("updated"));
  } catch (error) {
    trouble = error.status ? error.message : "Trying again.";
  }
  judge();
  setTimeout(follow, PAUSE);
}

filter?.addEventListener("input", () => narrow(now));
document.addEventListener("visibilitychange", judge);
setInterval(judge, 500);
follow();
