// Result pages: the permanent address, copying, printing, and the designs this browser has opened.

const RECENT = "composize.recent";

function recent() {
  try {
    return JSON.parse(localStorage.getItem(RECENT)) ?? [];
  } catch {
    return [];
  }
}

function remember(heading) {
  const design = { id: heading.dataset.remember, name: heading.querySelector("h1").textContent };
  const others = recent().filter(({ id }) => id !== design.id);
  const opened = new Date().toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  try {
    localStorage.setItem(RECENT, JSON.stringify([{ ...design, opened }, ...others].slice(0, 12)));
  } catch {
    // Storage can be switched off, and the list is only a convenience.
  }
}

function offerRecent(list) {
  const typed = document.getElementById("ids").value;
  for (const { id, name, opened } of recent().filter(({ id }) => !typed.includes(id))) {
    const label = document.createElement("label");
    const box = Object.assign(document.createElement("input"), { type: "checkbox", name: "ids", value: id });
    label.append(box, ` ${name} (${opened})`);
    list.append(label);
    list.hidden = false;
  }
}

async function copy(button) {
  const source = document.querySelector(button.dataset.copy);
  if (navigator.clipboard) {
    await navigator.clipboard.writeText(source.textContent);
  } else {
    // Plain HTTP has no clipboard interface.
    getSelection().selectAllChildren(source);
    document.execCommand("copy");
  }
  button.dataset.label ??= button.textContent;
  button.textContent = "Copied";
  setTimeout(() => (button.textContent = button.dataset.label), 1500);
}

const folds = () => [...document.querySelectorAll("details[data-fold]")];
let opened = [];
const noteFolds = () => (opened = folds().filter((fold) => fold.open).map((fold) => fold.dataset.fold));
const restoreFolds = () => folds().forEach((fold) => (fold.open = opened.includes(fold.dataset.fold)));

document.addEventListener("htmx:oobBeforeSwap", noteFolds);
document.addEventListener("htmx:oobAfterSwap", restoreFolds);
// A comparison is renewed whole while its designs run.
document.addEventListener("htmx:beforeSwap", ({ target }) => target.id === "comparison" && noteFolds());
document.addEventListener("htmx:afterSwap", ({ target }) => target.id === "comparison" && restoreFolds());
addEventListener("beforeprint", () => {
  noteFolds();
  folds().forEach((fold) => (fold.open = true));
});
addEventListener("afterprint", restoreFolds);
document.addEventListener("click", ({ target }) => target.dataset.copy && copy(target));

const heading = document.querySelector("[data-address]");
if (heading && location.pathname === "/") history.replaceState(null, "", heading.dataset.address);
if (heading?.dataset.remember) remember(heading);
document.querySelectorAll("[data-recent]").forEach(offerRecent);
