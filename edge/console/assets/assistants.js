import { el, fill } from "./dom.js";
import { parseJSON, words } from "./format.js";
import { isUser, session } from "./session.js";
import { busy, button, card, dialog, empty, field, form, problem, tag } from "./ui.js";

// A setting is JSON if it reads as JSON, and otherwise text.
function readSetting(source) {
  try {
    return parseJSON(source);
  } catch {
    return source;
  }
}

const showSetting = (value) => (typeof value === "string" && readSetting(value) === value ? value : JSON.stringify(value));

function configure(entry, config, save) {
  const inputs = entry.configFields.map((name) => el("input", { name, required: true, value: showSetting(config?.[name]) }));
  const box = dialog(entry.name, form("Save", async () => {
    await save({ ...config, ...Object.fromEntries(inputs.map((input) => [input.name, readSetting(input.value)])) });
    box.close();
  }, el("p.muted", 'Each setting is text, or JSON such as 5, true or ["a", "b"].'), inputs.map((input) => field(words(input.name), input))));
}

// These routes share the platform's rate limit, so this view reads them once and does not poll.
async function switchboard(assistant) {
  const path = `/api/assistants/${assistant._id}`;
  const { grouped, capabilities: offered, capabilityLimit, organizationTier } = await session.api.get(`${path}/available-capabilities`);
  const node = el(".stack");
  let saving = Promise.resolve();

  // A PATCH replaces the whole list, so changes take turns, and each starts from what is stored now.
  function set(id, on, config) {
    const change = async () => {
      const stored = await session.api.get(`${path}/capabilities`);
      const capabilities = stored.capabilities.filter((other) => other !== id).concat(on ? [id] : []);
      const capabilityConfigs = Object.fromEntries(capabilities.map((one) => [one, one === id ? (config ?? {}) : stored.capabilityConfigs[one]]));
      ({ assistant } = await session.api.send("PATCH", `${path}/capabilities`, { capabilities, capabilityConfigs }));
      draw();
      node.querySelector(`[name="${CSS.escape(id)}"]`)?.focus();
    };
    return (saving = saving.then(change, change));
  }

  function row(entry) {
    const on = entry.alwaysEnabled || assistant.capabilities.includes(entry.id);
    const settings = () => configure(entry, assistant.capabilityConfigs[entry.id], (config) => set(entry.id, true, config));
    const onclick = (event) => {
      event.preventDefault(); // the switch moves once the server has agreed
      busy(event.target, () => (!on && entry.requiresConfig ? settings() : set(entry.id, !on)));
    };
    return el(".spread.row",
      el("div", el("strong", entry.name || entry.id), el("p.muted", entry.description)),
      el(".tools", entry.alwaysEnabled && tag("always on"), on && entry.requiresConfig && !isUser() && button("Settings", settings, ".link"),
        el("input", { type: "checkbox", role: "switch", name: entry.id, "aria-label": entry.name || entry.id, checked: on, disabled: entry.alwaysEnabled || isUser(), onclick })));
  }

  function draw() {
    const used = new Set([...assistant.capabilities, ...offered.filter((entry) => entry.alwaysEnabled).map(({ id }) => id)]).size;
    const withdrawn = assistant.capabilities.filter((id) => !offered.some((entry) => entry.id === id))
      .map((id) => ({ id, description: "The plan or the registry no longer offers this." }));
    const groups = [...Object.entries(grouped), ["no_longer_offered", withdrawn]].filter(([, entries]) => entries.length);
    fill(node, card(assistant.name, [tag(`${organizationTier} tier`), tag(capabilityLimit ? `${used} of ${capabilityLimit} on` : `${used} on`)],
      groups.map(([category, entries]) => el("div", el("h3", words(category)), entries.map(row)))));
  }
  draw();
  return node;
}

export const assistants = {
  id: "assistants",
  title: "Assistants",
  summary: "What each assistant may use. A change applies from its next request.",
  icon: "M6 5h8a5 5 0 0 1 0 10H6A5 5 0 0 1 6 5zM14 8a2 2 0 1 0 0 4 2 2 0 0 0 0-4",
  needsPlatform: true,
  async draw({ path: [id] }) {
    const all = await session.api.list("/api/assistants", { platform_id: session.platformId });
    if (!all.length) return el(".card", empty("No assistants yet", "Make one with POST /api/assistants."));
    const chosen = all.find(({ _id }) => _id === id) ?? all[0];
    return el(".split",
      el(".card.chooser", el(".choices", all.map((one) => el("a", { href: `#/assistants/${one._id}`, "aria-current": one === chosen && "true" },
        el("strong", one.name), el("small", one.type === "org_shared" ? "Shared by the organization" : "Personal"))))),
      await switchboard(chosen).catch(problem));
  },
};
