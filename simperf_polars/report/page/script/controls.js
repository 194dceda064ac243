// The filters, and the tabs that choose the map's measure. They are built once, and then only follow the view.

import { button, byId, element, labelled } from "./dom.js";
import { figuresOf, keys, measures, scenarioKeys } from "./study.js";
import { firstView } from "./view.js";

const SEARCHED = 20; // a list of more levels than this can be searched

/** `change` takes a function that alters the view. Gives the function that makes the controls show a view. */
export function buildControls(change) {
  const filters = keys.filter((key) => key.levels.length > 1).map((key) => filterOf(key, change));
  const parts = [...filters, measurePicker(change), resetButton(change)];
  byId("filters").replaceChildren(...parts.map(({ node }) => node));
  closeMenus();
  const followers = [...parts.map(({ follow }) => follow), buildTabs(change), buildChoices(change)];
  return (view, selection) => {
    for (const follow of followers) follow(view, selection);
  };
}

function toggle(set, item) {
  if (!set.delete(item)) set.add(item);
}

/** A button that drops a list of boxes to tick. */
function menu(name, labels, onTick, ...actions) {
  const state = element("b");
  const boxes = labels.map((_, i) => element("input", { type: "checkbox", onchange: () => onTick(i) }));
  const items = labels.map((label, i) => element("label", {}, boxes[i], element("span", {}, labelled(label))));
  function search({ target }) {
    for (const item of items) item.hidden = !item.textContent.toLowerCase().includes(target.value.toLowerCase());
  }
  const finder = element("input", { type: "search", placeholder: "Search", "aria-label": "Search", oninput: search });
  const list = element("div", {}, labels.length > SEARCHED && finder, items, actions);
  const node = element("details", { class: "menu", name: "menu" }, element("summary", {}, name, " ", state), list);
  node.addEventListener("toggle", () => {
    list.style.translate = "";
    const overhang = list.getBoundingClientRect().right - document.documentElement.clientWidth + 8;
    if (overhang > 0) list.style.translate = `${-overhang}px`;
  });
  function show(isTicked, text, isActive) {
    for (const [i, box] of boxes.entries()) box.checked = isTicked(i);
    state.replaceChildren(text);
    node.classList.toggle("active", isActive);
  }
  return { node, show };
}

/** With no level ticked, all are shown. */
function filterOf(key, change) {
  const tick = (position) =>
    change(({ where }) => {
      where.set(key, where.get(key) ?? new Set());
      toggle(where.get(key), position);
      if (!where.get(key).size) where.delete(key);
    });
  const all = button("All", () => change(({ where }) => where.delete(key)));
  const { node, show } = menu(labelled(key.name), key.choices, tick, all);
  function follow({ where }) {
    const kept = [...(where.get(key) ?? [])];
    const text = kept.length > 1 ? `${kept.length} of ${key.choices.length}` : (key.choices[kept[0]]?.text ?? "all");
    show((position) => kept.includes(position), text, kept.length > 0);
  }
  return { node, follow };
}

function measurePicker(change) {
  const tick = (i) => change((view) => toggle(view.measures, measures[i]));
  const all = button("All", () => change((view) => Object.assign(view, { measures: new Set(measures) })));
  const labels = measures.map((measure) => measure.name);
  const { node, show } = menu("Measures", labels, tick, all);
  const follow = (view) =>
    show((i) => view.measures.has(measures[i]), `${view.measures.size} of ${measures.length}`, false);
  return { node, follow };
}

function resetButton(change) {
  const node = button("Reset", () => change((view) => Object.assign(view, firstView())));
  node.className = "link";
  return { node, follow: () => {} };
}

function closeMenus() {
  const open = () => document.querySelector(".menu[open]");
  document.addEventListener("click", ({ target }) => open()?.contains(target) || open()?.removeAttribute("open"));
  document.addEventListener("keydown", ({ key }) => {
    if (key !== "Escape") return;
    open()?.firstChild.focus();
    open()?.removeAttribute("open");
  });
}

/** A tab for each chosen measure, with the number of its faults among the groups shown. */
function buildTabs(change) {
  const tabs = measures.map((measure) => {
    const count = element("span", { class: "count faults", title: "Faults" });
    const choose = () => change((view) => Object.assign(view, { map: measure }));
    return { measure, count, node: button([labelled(measure.name), count], choose) };
  });
  byId("tabs").replaceChildren(...tabs.map(({ node }) => node));
  return (view, selection) => {
    for (const { measure, count, node } of tabs) {
      node.hidden = !view.measures.has(measure) && measure !== view.map;
      node.ariaPressed = measure === view.map;
      const faults = node.hidden ? [] : figuresOf(measure, selection).filter(({ status }) => status === "fault");
      count.replaceChildren(faults.length ? faults.length.toLocaleString("en") : "");
    }
  };
}

function buildChoices(change) {
  const [along, aside] = [byId("along"), byId("aside")];
  along.replaceChildren(...scenarioKeys.map((key) => element("option", { value: key.index }, key.name.text)));
  along.parentNode.hidden = scenarioKeys.length < 2;
  along.addEventListener("change", () => change((view) => Object.assign(view, { along: keys[along.value] })));
  aside.addEventListener("change", () => change((view) => Object.assign(view, { aside: aside.value })));
  return (view) => {
    along.value = view.along?.index;
    aside.value = view.aside;
  };
}
