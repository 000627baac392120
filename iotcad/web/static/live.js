// Keeps the page up to date by fetching it again, and sends its forms to the JSON API.

const page = document.getElementById("page");
const offline = document.getElementById("offline");
const toast = document.getElementById("toast");
const PATIENCE = 15000; // ms
let refreshTimer, toastTimer;
let latest = 0;

// Changes only what differs, so that focus, selection and half-typed text survive.
function morph(shown, fresh) {
  if (shown.isEqualNode(fresh)) return;
  const another = shown.nodeName !== fresh.nodeName || shown.id !== fresh.id; // text typed for one row must not move to the next
  if (another || shown.nodeType !== Node.ELEMENT_NODE) return shown.replaceWith(fresh);
  for (const name of shown.getAttributeNames()) if (!fresh.hasAttribute(name)) shown.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  const old = [...shown.childNodes];
  const wanted = [...fresh.childNodes];
  wanted.forEach((child, place) => (old[place] ? morph(old[place], child) : shown.append(child)));
  old.slice(wanted.length).forEach((child) => child.remove());
}

async function refresh() {
  clearTimeout(refreshTimer);
  const turn = ++latest;
  try {
    const response = await fetch(location.href, { headers: { accept: "text/html" }, signal: AbortSignal.timeout(PATIENCE) });
    if (response.redirected) return location.reload(); // the session has run out
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    if (turn !== latest) return;
    if (!page.querySelector(".selection")) morph(page, fresh.getElementById("page"));
    document.title = fresh.title;
    offline.hidden = true;
  } catch {
    if (turn !== latest) return;
    offline.hidden = false;
  }
  schedule();
}

function schedule() {
  const seconds = offline.hidden ? Number(page.dataset.refresh) : 3;
  if (seconds) refreshTimer = setTimeout(() => document.hidden || refresh(), seconds * 1000);
}

function announce(text) {
  toast.textContent = text;
  toast.hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (toast.hidden = true), 6000);
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  const button = event.submitter;
  if (!form.dataset.post) return;
  event.preventDefault();
  if (form.dataset.confirm && !confirm(form.dataset.confirm)) return;
  const body = Object.fromEntries(new FormData(form));
  if (button.name) body[button.name] = "json" in button.dataset ? JSON.parse(button.value) : button.value || null;
  form.setAttribute("aria-busy", "true");
  try {
    const headers = { "content-type": "application/json" };
    const response = await fetch(form.dataset.post, { method: "POST", headers, body: JSON.stringify(body) });
    const answer = await response.json();
    announce(answer.message ?? answer.detail);
    if (response.ok && body.label === null) form.reset();
  } catch {
    announce("The node did not answer, so that may not have been saved.");
  }
  form.removeAttribute("aria-busy");
  refresh();
});

document.addEventListener("visibilitychange", () => document.hidden || !Number(page.dataset.refresh) || refresh());

const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
document.cookie = `iotcad-zone=${encodeURIComponent(zone)}; path=/; max-age=31536000; samesite=lax`;
if (zone !== page.dataset.zone && Number(page.dataset.refresh)) refresh();
else schedule();
