// A stress test's scenarios: once an input is chosen to change, there is room for another.

document.addEventListener("change", ({ target }) => {
  const pair = target.closest("[data-added]");
  if (!pair || pair.nextElementSibling || !pair.querySelector("select").value) return;
  const next = pair.cloneNode(true);
  for (const control of next.querySelectorAll("[name]")) {
    control.name = control.name.replace(/\d+$/, (number) => Number(number) + 1);
    control.value = "";
  }
  pair.after(next);
});
