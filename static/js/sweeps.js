// A sweep's values belong to its input, so choosing another input brings that input's own values.

// For each list of inputs: the one that is chosen, and what was typed for those chosen before.
const histories = new WeakMap();

function historyOf(list) {
  if (!histories.has(list)) {
    const first = [...list.options].find((option) => option.defaultSelected) ?? list.options[0];
    histories.set(list, { chosen: first.value, typed: {} });
  }
  return histories.get(list);
}

document.addEventListener("change", ({ target }) => {
  const fields = target.closest("[data-usual-values]");
  if (!fields || !target.name.startsWith("vary.")) return;
  const values = target.form.elements[target.name.replace("vary.", "values.")];
  const history = historyOf(target);
  // Values that were typed before any input was chosen are meant for the one chosen now.
  const typedAhead = !history.chosen && values.value;
  if (history.chosen) history.typed[history.chosen] = values.value;
  history.chosen = target.value;
  if (typedAhead) return;
  values.value = history.typed[target.value] ?? JSON.parse(fields.dataset.usualValues)[target.value] ?? "";
});
