// Building the page. Text only ever goes in as text, so a loop may be called anything.

export const $ = (selector, within = document) => within.querySelector(selector);
export const $$ = (selector, within = document) => [...within.querySelectorAll(selector)];

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// Unchanged text is left alone, so that it can be selected and a screen reader does not repeat it.
export function write(element, text, className) {
  if (element.textContent !== text) element.textContent = text;
  if (className !== undefined) element.className = className;
}

// Rebuilds the children only when `content` has changed, so that the keyboard's focus survives a refresh.
export function rebuild(element, content, build) {
  const key = JSON.stringify(content);
  if (element.builtFrom !== key) element.replaceChildren(...build(content));
  element.builtFrom = key;
}

// Keeps one child for each item, in order. A child that is still wanted is updated in place.
export function keepInStep(parent, items, keyOf, create, update) {
  const focused = document.activeElement;
  const old = new Map([...parent.children].map((child) => [child.key, child]));
  const children = items.map((item) => {
    const child = old.get(keyOf(item)) ?? Object.assign(create(item), { key: keyOf(item) });
    update(child, item);
    return child;
  });
  if (children.length !== old.size || children.some((child, index) => parent.children[index] !== child)) {
    parent.replaceChildren(...children);
    if (parent.contains(focused)) focused.focus({ preventScroll: true });
  }
}

// Asks before `act`. The dialog is not modal, which would put Abort out of reach.
export function confirm(dialog, act) {
  const [form, problem, main, opener] = [$("form", dialog), $("[data-problem]", dialog), $("main"), document.activeElement];
  const close = () => {
    dialog.close();
    main.inert = false;
    opener.focus();
  };
  $("[data-cancel]", dialog).onclick = close;
  form.onsubmit = async (event) => {
    event.preventDefault();
    const button = $(".primary", dialog);
    button.disabled = true;
    try {
      await act(new FormData(form));
      close();
    } catch (error) {
      problem.hidden = false;
      write(problem, error.status ? error.message : `${error.message} See whether the run began before you ask again.`);
    }
    button.disabled = false;
  };
  form.reset();
  problem.hidden = true;
  dialog.show();
  main.inert = true;
  // A stray Enter must not start a test or write gains.
  $("[data-cancel]", dialog).focus();
}

// Shows sections that the daemon rendered, with their text escaped, and draws their plots.
export function showSheet(sheet, html) {
  $$(".js-plotly-plot", sheet).forEach((plot) => Plotly.purge(plot));
  sheet.innerHTML = html;
  sheet.ariaBusy = "false";
  for (const plot of $$(".plot", sheet)) {
    const { data, layout } = JSON.parse($("script", plot).textContent);
    layout.font = { family: getComputedStyle(plot).fontFamily };
    const modeBarButtons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];
    Plotly.newPlot(plot, data, layout, { responsive: true, displaylogo: false, modeBarButtons });
  }
}
