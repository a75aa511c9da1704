// The level builder: add, remove and reorder the levels of a hierarchy.

const NUMBERED = ["name", "id", "for", "aria-describedby", "aria-labelledby"];

function renumber(list) {
  [...list.children].forEach((level, index) => {
    level.querySelector("[data-number]").textContent = index + 1;
    for (const element of [level, ...level.querySelectorAll("*")]) {
      for (const attribute of NUMBERED.filter((name) => element.hasAttribute(name))) {
        const renamed = element.getAttribute(attribute).replace(/levels\.\d+\./g, `levels.${index}.`);
        element.setAttribute(attribute, renamed);
      }
    }
  });
}

document.addEventListener("click", ({ target }) => {
  const action = target.dataset.level;
  if (!action) return;
  const group = target.closest("#levels");
  const list = group.querySelector("[data-levels]");
  const level = target.closest(".level");
  const add = group.querySelector('[data-level="add"]');
  const most = Number(list.dataset.most);
  let focus = target;
  if (action === "add" && list.children.length < most) {
    for (const done of list.querySelectorAll("[data-filled]:not(:has(.error))")) done.open = false;
    list.append(group.querySelector("template").content.cloneNode(true));
    focus = list.lastElementChild.querySelector("input");
  }
  if (action === "up") level.previousElementSibling?.before(level);
  if (action === "down") level.nextElementSibling?.after(level);
  if (action === "remove") {
    level.remove();
    focus = add;
  }
  add.disabled = list.children.length >= most;
  renumber(list);
  group.dispatchEvent(new Event("input", { bubbles: true })); // shows the fields, and the preview
  group.closest("form").dispatchEvent(new Event("review"));
  focus.focus();
});
