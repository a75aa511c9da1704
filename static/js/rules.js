// Show only the fields that apply, under the labels that apply. The rules are those of web/layouts/rules.py.

const isTick = (control) => ["checkbox", "radio"].includes(control.type);
const controlsOf = (field) => field.querySelectorAll("input, select");

// What the field of this name holds. Beside a field of a hierarchy's level, it is that level's.
function valuesOf(field, name) {
  const controls = field.closest(".level, form").querySelectorAll(`[data-name="${name}"] :is(input, select)`);
  const used = [...controls].filter((control) => !isTick(control) || control.checked);
  return used.map((control) => control.value.trim());
}

function holds({ when, unless }, field) {
  const isMet = (match) =>
    Object.entries(match).every(([name, values]) => valuesOf(field, name).some((value) => values.includes(value)));
  return !unless.some(isMet) && (!when.length || when.some(isMet));
}

function set(field, value) {
  for (const control of controlsOf(field)) {
    if (isTick(control)) control.checked = control.value === value;
    else control.value = value;
  }
}

function offerChoices(field, rules) {
  for (const choice of field.querySelectorAll("option, [type=radio], [type=checkbox]")) {
    const rule = rules[choice.value];
    const isChosen = choice.selected || choice.checked;
    choice.disabled = Boolean(rule) && !holds(rule, field) && !isChosen;
    (choice.closest("label") ?? choice).hidden = choice.disabled;
  }
}

export function applyRules() {
  for (const field of document.querySelectorAll("[data-rules]")) {
    const { rule, wording, choices } = JSON.parse(field.dataset.rules);
    if (rule) {
      const applies = holds(rule, field);
      if (applies) delete field.dataset.inView;
      field.hidden = !applies && !("inView" in field.dataset);
      for (const control of controlsOf(field)) control.disabled = field.hidden;
    }
    if (wording) {
      const [label, help] = holds(wording.rule, field) ? wording.then : wording.otherwise;
      field.querySelector("label").textContent = label;
      field.querySelector(".help").textContent = help;
    }
    if (choices) offerChoices(field, choices);
  }
}

// A primary analysis sets a few other fields. It leaves alone what the user or a stored design chose, if it still can.
function startAnalysis(radio) {
  for (const [name, value] of Object.entries(JSON.parse(radio.dataset.starts))) {
    const field = radio.form.querySelector(`[data-name="${name}"]`);
    const rule = JSON.parse(field.dataset.rules ?? "{}").choices?.[valuesOf(field, name)[0]];
    const isWithdrawn = rule && !holds(rule, field);
    const isFree = !("touched" in field.dataset) && ("new" in radio.form.dataset || field.hidden);
    // The events counted also say what a paper's interval is of.
    const isPinned = name === "counted_events" && valuesOf(field, "earlier_ratio_ci")[0];
    if (isWithdrawn || (isFree && !isPinned)) set(field, value);
  }
}

// This runs before the listeners that apply the rules, and those that ask for a preview.
document.addEventListener(
  "input",
  ({ target }) => {
    const field = target.closest(".field");
    if (!field) return;
    field.dataset.touched = "";
    if (target.dataset.starts) startAnalysis(target);
    // A field that was kept in view gives way once the user changes a choice that its rule reads.
    for (const kept of target.form?.querySelectorAll("[data-in-view]") ?? []) {
      const { rule } = JSON.parse(kept.dataset.rules);
      const reads = [...rule.when, ...rule.unless].some((match) => field.dataset.name in match);
      if (reads && (isTick(target) || target.tagName === "SELECT")) delete kept.dataset.inView;
    }
  },
  { capture: true },
);
