import { listCapabilities } from "./capability.js";
import { el, fill } from "./dom.js";
import { usd, words } from "./format.js";
import { tryCapability } from "./try.js";
import { badge, card, empty, facts, json, tag } from "./ui.js";

const MAX_LISTED = 200;

const price = ({ maxPriceUsd }) => (maxPriceUsd ? `Up to ${usd(maxPriceUsd)}` : "Free");

function chooser(capabilities, chosen, choose) {
  const list = el(".choices");
  const entry = (capability) => el("a", { href: `#/catalog/${capability.ref}`, "aria-current": capability === chosen && "true", onclick: (event) => pick(event, capability) },
    el(".spread", el("strong", words(capability.name)), tag(capability.mode)),
    el("small", `${capability.app.name || capability.app.id} · ${capability.description ?? price(capability)}`));
  // Choosing does not redraw the list, so the search and the scroll position stay.
  function pick(event, capability) {
    event.preventDefault();
    history.replaceState(null, "", event.currentTarget.href);
    list.querySelector("[aria-current]")?.removeAttribute("aria-current");
    event.currentTarget.setAttribute("aria-current", "true");
    choose((chosen = capability));
  }
  function search(wanted) {
    const terms = wanted.toLowerCase().split(/\s+/);
    const found = capabilities.filter((c) => terms.every((term) => `${c.ref} ${c.app.name} ${c.mode} ${c.description ?? ""}`.toLowerCase().includes(term)));
    fill(list, found.slice(0, MAX_LISTED).map(entry), !found.length && empty("Nothing matches"),
      found.length > MAX_LISTED && empty(`${found.length - MAX_LISTED} more`, "Search to narrow the list."));
  }
  search("");
  const oninput = (event) => search(event.target.value);
  return el(".card.chooser", el("input", { type: "search", placeholder: `Search ${capabilities.length} capabilities`, "aria-label": "Search", oninput }), list);
}

function describe(capability) {
  const { description, requestsPerMinute, refreshInterval } = capability;
  const schemas = [["Input schema", capability.inputSchema], ["Output schema", capability.outputSchema], ["Events", capability.events]];
  return card(words(capability.name), [tag(capability.mode), badge(capability.availability)],
    description && el("p", description),
    facts([
      ["Reference", el("code", capability.ref)],
      ["Price", price(capability)],
      ["Approval", capability.confirm && "Needed before it runs"],
      ["Rate limit", requestsPerMinute && `${requestsPerMinute} a minute`],
      ["Refreshed", refreshInterval && `Every ${refreshInterval} s`],
    ]),
    schemas.map(([name, schema]) => schema && el("details", el("summary", name), json(schema))));
}

export const catalog = {
  id: "catalog",
  title: "Catalog",
  summary: "Every capability, and a form to try it.",
  icon: "M3 3h5v5H3zM12 3h5v5h-5zM3 12h5v5H3zM12 12h5v5h-5z",
  async draw({ signal, path }) {
    const capabilities = await listCapabilities();
    if (!capabilities.length) return empty("The catalog is empty", "Declare an app with caprun apply.");
    const detail = el(".stack");
    let trial;
    function choose(capability) {
      trial?.abort();
      trial = new AbortController();
      fill(detail, describe(capability), tryCapability(capability, AbortSignal.any([signal, trial.signal])));
    }
    const first = capabilities.find(({ ref }) => ref === path.join("/")) ?? capabilities[0];
    choose(first);
    return el(".split", chooser(capabilities, first, choose), detail);
  },
};
