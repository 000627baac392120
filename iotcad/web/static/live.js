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

function localTime(iso) {
  return new Date(iso).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "medium", timeZone: page.dataset.zone });
}

function announce(text) {
  toast.textContent = text.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, localTime);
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
  const fields = new FormData(form);
  const body = Object.fromEntries(fields);
  // A class that was not edited is not sent: since this page was loaded, someone else may have given one.
  const category = form.elements.category;
  if (category && category.value === category.defaultValue) delete body.category;
  if (form.querySelector("[name=ids]")) body.ids = fields.getAll("ids").map(Number);
  if (body.ids?.length === 0) return announce("Select some incidents first.");
  if (button.name) body[button.name] = "json" in button.dataset ? JSON.parse(button.value) : button.value || null;
  form.setAttribute("aria-busy", "true");
  let saved = false;
  try {
    const headers = { "content-type": "application/json" };
    const response = await fetch(form.dataset.post, { method: "POST", headers, body: JSON.stringify(body) });
    const answer = await response.json();
    announce(answer.message ?? answer.detail);
    saved = response.ok;
  } catch {
    announce("The node did not answer, so that may not have been saved.");
  }
  form.removeAttribute("aria-busy");
  if (saved && (category || body.label === null)) form.reset(); // its fields follow the stored values again
  refresh();
});

document.addEventListener("change", ({ target }) => {
  if (!target.matches("[data-select-all]")) return;
  for (const box of target.form.querySelectorAll("[name=ids]")) box.checked = target.checked;
});

// A link that filters, sorts or downloads takes along what has been typed into the filters and not yet sent.
document.addEventListener("click", ({ target }) => {
  const link = target.closest("a[data-filtered]");
  if (!link) return;
  const url = new URL(link.href);
  for (const { name, value } of page.querySelectorAll("form[role=search] input:not([type=hidden])")) {
    if (value) url.searchParams.set(name, value);
    else url.searchParams.delete(name);
  }
  link.href = url;
});

document.addEventListener("visibilitychange", () => document.hidden || !Number(page.dataset.refresh) || refresh());

const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
document.cookie = `iotcad-zone=${encodeURIComponent(zone)}; path=/; max-age=31536000; samesite=lax`;
if (zone !== page.dataset.zone && Number(page.dataset.refresh)) refresh();
else schedule();
