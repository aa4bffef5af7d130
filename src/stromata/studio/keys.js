// What must answer at once in the browser: undo's keys, the keyboard's focus, and the names that a formula can use.

let focusing;

// The control may not be there yet, or be about to be replaced. So this looks on for a second, unless the user acts.
function focusOn(name) {
  let tries = 50, found;
  clearInterval(focusing);
  focusing = setInterval(() => {
    const within = [...document.querySelectorAll(".q-dialog")].at(-1) ?? document;
    const control = within.querySelector(`[aria-label="${CSS.escape(name)}"]`);
    if (control && control != found) {
      (found = control).closest(".section")?.scrollIntoView({ block: "nearest" });
      control.focus();
      control.closest(".key")?.scrollIntoView({ block: "nearest" });
      control.select?.();
    }
    if (!tries--) clearInterval(focusing);
  }, 20);
}
for (const kind of ["keydown", "pointerdown", "input"]) addEventListener(kind, () => clearInterval(focusing), true);

addEventListener("keydown", (event) => {
  const items = [...(event.target.closest?.("[role=menu]")?.querySelectorAll("[role=menuitem]") ?? [])];
  const steps = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (!items.length || !steps) return;
  event.preventDefault();
  items.at(Math.max(items.indexOf(event.target) + steps, -1) % items.length).focus();
});

addEventListener("keydown", (event) => {
  const key = event.key?.toLowerCase();
  if (!(event.ctrlKey || event.metaKey) || event.altKey || !["z", "y"].includes(key)) return;
  if (document.querySelector(".q-dialog")) return;
  event.preventDefault();
  const focused = document.activeElement;
  const asked = { redo: key == "y" || event.shiftKey, focused: focused.getAttribute("aria-label") };
  // What has just been typed is sent first, and so is the step that is undone.
  if (focused.matches("input, textarea")) focused.dispatchEvent(new Event("change"));
  setTimeout(() => emitEvent("history", asked));
});

const offers = {
  box: null,
  list: Object.assign(document.createElement("div"), { className: "offers", id: "offers", role: "listbox" }),

  word() {
    return this.box.value.slice(0, this.box.selectionStart).match(/(?<![\w.])[A-Za-z_]\w*$/)?.[0] ?? "";
  },

  show(box) {
    this.box = box;
    const word = this.word();
    const before = box.value.slice(0, box.selectionStart - word.length);
    let names = JSON.parse(document.querySelector("[data-names]").dataset.names)[box.dataset.offers];
    if (/\b(count|neighbours)\([\w\s,]*$/.test(before)) {
      names = names.filter(([name]) => name.startsWith("count(")).map(([name]) => [name.slice(6, -1), "cell type"]);
    }
    names = names.filter(([name]) => name != word && name.toLowerCase().includes(word.toLowerCase()));
    names.sort(([one], [other]) => other.startsWith(word) - one.startsWith(word));
    if (!names.length) return this.hide();
    this.list.replaceChildren(...names.map(([name, note]) => this.option(name, note)));
    if (word) this.mark(1);
    document.body.append(this.list);
    const place = box.closest(".q-field").getBoundingClientRect();
    const top = Math.min(place.top, innerHeight - this.list.offsetHeight - 8);
    Object.assign(this.list.style, { left: `${place.right + 8}px`, top: `${top}px` });
  },

  option(name, note) {
    const option = Object.assign(document.createElement("div"), { role: "option" });
    option.dataset.name = name;
    option.append(...[name, note].map((textContent) => Object.assign(document.createElement("span"), { textContent })));
    return option;
  },

  mark(steps) {
    const options = [...this.list.children];
    const now = options.findIndex((option) => option.ariaSelected == "true");
    const next = options.at(now < 0 && steps < 0 ? -1 : (now + steps) % options.length);
    options.forEach((option) => (option.ariaSelected = option == next));
    next.scrollIntoView({ block: "nearest" });
  },

  insert(name) {
    const box = this.box;
    box.setRangeText(name, box.selectionStart - this.word().length, box.selectionEnd, "end");
    box.dispatchEvent(new Event("input", { bubbles: true }));
    this.hide();
  },

  hide() {
    this.list.remove();
  },
};

addEventListener("input", ({ target }) => {
  if (!target.dataset?.offers) return;
  // One who types a plain number is left in peace.
  /^[-+\d.e]+$/.test(target.value) && target.value != "e" ? offers.hide() : offers.show(target);
});
addEventListener("focusout", () => offers.hide());

addEventListener("mousedown", (event) => {
  const option = event.target.closest(".offers > div");
  const box = event.target.closest(".offer")?.closest(".q-field").querySelector("[data-offers]");
  if (box || event.target.closest(".offers")) event.preventDefault(); // The box keeps the keyboard.
  if (option) offers.insert(option.dataset.name);
  if (box) box.focus(), offers.show(box);
});

addEventListener("keydown", (event) => {
  if (!event.target.dataset?.offers) return;
  const chosen = offers.list.querySelector("[aria-selected=true]");
  const steps = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (event.ctrlKey && event.key == " ") offers.show(event.target);
  else if (!offers.list.isConnected) return;
  else if (steps) offers.mark(steps);
  else if (event.key == "Enter" && chosen) offers.insert(chosen.dataset.name);
  else return void (["Escape", "Enter", "ArrowLeft", "ArrowRight"].includes(event.key) && offers.hide());
  event.preventDefault();
});
