// All text from the server or the user enters the page through `make` or `textContent`, so none of it is ever read as
// markup.

const $ = (id) => document.getElementById(id);
const MAX_CHIPS = 24;
const MAX_LINES = 20;

/** The signed-in client, as `/v1/client` describes it. */
let client = null;
/** What is shown: its `kind` (address, prefix or name), its `text`, and its `state` from the server. */
let shown = null;
/** Counts the look-ups, so that a late reply does not replace a newer one. */
let turn = 0;

// The API token is kept for this tab only. If the browser refuses the storage, a reload forgets the token.
let token = "";
try { token = sessionStorage.getItem("token") ?? ""; } catch {}
function keepToken(value) {
  token = value;
  try { value ? sessionStorage.setItem("token", value) : sessionStorage.removeItem("token"); } catch {}
}

// Requests

class Refusal extends Error {
  constructor(message, status, field) {
    super(message);
    Object.assign(this, { status, field });
  }
}

/** Paths are relative, so that a proxy can serve the page below a path of its own. */
async function call(method, path, body) {
  const request = { method, headers: { "X-API-Key": token }, credentials: "omit", body: body && JSON.stringify(body) };
  const response = await fetch(path, request).catch(() => {
    const doubt = method === "GET" ? "Try again in a moment" : "Look it up again to see whether the change was made";
    throw new Refusal(`The server did not answer. ${doubt}.`);
  });
  const reply = await response.json().catch(() => ({}));
  if (response.ok) return reply;
  throw new Refusal(reply.error ?? `The server answered with the status ${response.status}.`, response.status, reply.field);
}

function kindOf(text) {
  if (/^([\d.]+|[\da-f.]*:[\da-f:.]*)\/\d*$/i.test(text)) return "prefix";
  return /^[\d.]+$|:/.test(text) ? "address" : "name";
}

function pathOf({ kind, text }) {
  if (kind === "prefix") return `v1/prefixes/${text.split("/").map(encodeURIComponent).join("/")}`;
  return `v1/${kind === "address" ? "addresses" : "names"}/${encodeURIComponent(text)}`;
}

// Pieces of the page

/** `make("p.hint", …)` is an element with these classes and children. Empty children are left out. */
function make(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  element.append(...children.flat().filter(Boolean));
  return element;
}

const bare = (name) => name.replace(/(.)\.$/, "$1");
const link = (text) => Object.assign(make("a", text), { href: `#${encodeURIComponent(text)}` });
const lines = (texts) => texts.map((text) => make("p", make("code", text)));
const facts = (rows) => make("dl", rows.filter(Boolean).flatMap(([term, ...value]) => [make("dt", term), make("dd", ...value)]));
const row = (left, ...right) => make("li.row", make("div", left), make("div", ...right));

function source({ source, place }) {
  const words = {
    change: "A change made here or by a program",
    file: "The operator's zone file",
    primary: "The zone's primary server",
    list: "The operator's customer list",
    pool: "The operator's naming rule",
    none: "Nothing names it",
  };
  return [words[source] ?? source, place && make("span.quiet", ` ${place}`)];
}

function confirmation({ forward_confirmed }) {
  if (forward_confirmed === null) return [make("span.badge", "Not checked"), " Another server has the name's address."];
  if (forward_confirmed) return [make("span.badge.good", "Yes"), " The name leads back to this address."];
  return [make("span.badge.bad", "No"), " The name does not lead back to this address, so mail from it may be refused."];
}

function delegationFacts({ zone, ns, ds }) {
  return [["Name servers", lines(ns.map(bare))], ["Their zone", make("code", bare(zone))], ["DS", ds.length ? lines(ds) : "None, so the zone is not validated"]];
}

function addressView(address) {
  const { names, alias, delegated, delegation, ttl, comments } = address;
  const without = delegated ? "Delegated to other servers" : alias ? `An alias of ${bare(alias)}` : "No name";
  return [facts([
    ["Name", names.length ? names.map((name) => make("p.answer", bare(name))) : make("p.answer", without)],
    names.length && ["Forward-confirmed", confirmation(address)],
    ["Comes from", source(address)],
    ttl !== null && ["TTL", `${ttl} seconds`],
    comments.length && ["Comment", comments.map((text) => make("p", text))],
    delegation?.prefix && ["Delegated prefix", delegation.prefix.includes("/") ? link(delegation.prefix) : delegation.prefix],
    ...(delegation ? delegationFacts(delegation) : []),
    ["Reverse name", make("code", bare(address.reverse_name))],
  ])];
}

function addressRow({ address, names, alias, forward_confirmed, comments }) {
  const text = names.length ? names.map(bare).join(", ") : alias ? `alias of ${bare(alias)}` : "no name";
  const badge = forward_confirmed !== null && make(`span.badge.${forward_confirmed ? "good" : "bad"}`, forward_confirmed ? "confirmed" : "not confirmed");
  return row(make("code", link(address)), `${text} `, badge, comments.map((comment) => make("p.hint", comment)));
}

function delegationRow(delegation) {
  return row(make("code", delegation.prefix?.includes("/") ? link(delegation.prefix) : delegation.prefix), facts(delegationFacts(delegation)), make("p.hint", source(delegation)));
}

const list = (title, rows) => rows.length ? [make("h3", title), make("ul", rows)] : [];

function prefixView({ names, delegations, pools, next }) {
  const more = next && make("button.second", "Show more");
  if (more) more.onclick = () => attempt($("search"), showMoreOfPrefix);
  const poolRow = (pool) => row(make("code", pool.addresses), pool.example && `Such as ${bare(pool.example)}`, make("p.hint", source(pool)));
  return [
    !names.length && !delegations.length && !next && make("p", "No address in this prefix has a name of its own, and nothing is delegated."),
    ...list("Delegations", delegations.map(delegationRow)),
    ...list("Names", names.map(addressRow)),
    more,
    ...list("The other addresses get automatic names", pools.map(poolRow)),
  ];
}

function nameView({ served, rrsets, addresses }) {
  const rrsetRow = (rrset) => row(rrset.type, lines(rrset.values), make("p.hint", source(rrset)), rrset.comments.map((text) => make("p.hint", text)));
  return [
    !addresses.length && make("p", "None of your addresses has this name."),
    ...list("Addresses", addresses.map(addressRow)),
    served && !rrsets.length && make("p", "The name has no records."),
    ...list("Records", rrsets.map(rrsetRow)),
  ];
}

/** The address that a full reverse name stands for, which is easier to read; any other name as it is. */
function readable(name) {
  const labels = name.split(".").slice(0, -3).reverse();
  if (/^(\d+\.){4}in-addr\.arpa\.$/.test(name)) return labels.join(".");
  if (/^([\da-f]\.){32}ip6\.arpa\.$/.test(name)) return new URL(`http://[${labels.join("").match(/.{4}/g).join(":")}]`).hostname.slice(1, -1);
  return bare(name);
}

function eventRow({ time, by, client, rrsets, notes = [] }) {
  const line = (added, name, text) => make(`p.${added ? "came" : "gone"}`, make("code", `${added ? "+" : "−"} ${readable(name)} ${text}`));
  const changes = rrsets.flatMap(({ name, type, before, after }) => {
    const hasNewTtl = before && after && before.ttl !== after.ttl;
    const differences = (added, own, other) => (own?.values ?? [])
      .filter((value) => hasNewTtl || !other?.values.includes(value))
      .map((value) => [added, name, `${type} ${value}${hasNewTtl ? ` (TTL ${own.ttl})` : ""}`]);
    return [...differences(false, before, after), ...differences(true, after, before)];
  }).concat(notes.map(({ name, kind, text, added }) => [added, name, `${kind}: ${text}`]));
  // Removals come first, and the many aliases of an RFC 2317 delegation come last.
  const rank = ([added, , text]) => 2 * text.startsWith("CNAME ") + added;
  changes.sort((one, other) => rank(one) - rank(other));
  const rest = changes.length > MAX_LINES && make("p.hint", `and ${changes.length - MAX_LINES} more`);
  const author = client ?? { file: "an edit of the zone file", merge: "another node" }[by];
  const when = Object.assign(make("time", new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "long" })), { dateTime: time });
  return make("li", make("p.hint", when, " by ", make("strong", author)), changes.slice(0, MAX_LINES).map((change) => line(...change)), rest);
}

// Errors

const fieldsOf = (form) => [...form.querySelectorAll("input, textarea")];

function mark(field, message) {
  $(`${field.id}-error`).textContent = message;
  message ? field.setAttribute("aria-invalid", "true") : field.removeAttribute("aria-invalid");
}

function clearMessages() {
  fieldsOf(document).forEach((field) => mark(field, ""));
  $("done").textContent = "";
}

/** Runs a form's work. A refusal is shown beside the field that it names, or else beside the first. */
async function attempt(form, work) {
  if (form.ariaBusy === "true" && form !== $("search")) return;
  clearMessages();
  form.ariaBusy = "true";
  try {
    await work();
  } catch (error) {
    if (error.status === 401) {
      const message = client ? "Your token is no longer valid." : "This token is not valid.";
      signOut();
      return mark($("token"), message);
    }
    const field = fieldsOf(form).find((own) => own.name === error.field) ?? fieldsOf(form)[0];
    const words = error.message.replace(`${error.field}: `, "").replace("the client's `allow`", "what your token allows").replace("the client's", "your")
      .replace(/(your )?`max_\w+`/, "the limit");
    const sentence = words.replace(/^[a-z]+ /, (word) => word[0].toUpperCase() + word.slice(1));
    mark(field, sentence.endsWith(".") ? sentence : `${sentence}.`);
    field.focus();
  } finally {
    form.ariaBusy = "false";
  }
}

function confirmed(question, action) {
  $("question").textContent = question;
  $("yes").textContent = action;
  $("confirm").returnValue = "";
  $("confirm").showModal();
  return new Promise((resolve) => { $("confirm").onclose = () => resolve($("confirm").returnValue === "yes"); });
}

// Views

/** `null` shows nothing but the search form. */
function show(subject) {
  shown = subject;
  $("result").hidden = !subject;
  $("naming").hidden = subject?.kind !== "address" || client.read_only || subject.state.delegated || subject.state.alias !== null;
  $("delegating").hidden = subject?.kind !== "prefix" || client.read_only;
  if (!subject) return $("result-body").replaceChildren();
  const { kind, text, state } = subject;
  $("result-title").textContent = text;
  $("result-body").replaceChildren(...{ address: addressView, prefix: prefixView, name: nameView }[kind](state).filter(Boolean));
}

function fillForms({ kind, state }) {
  if (kind === "address") {
    const isOwn = ["change", "file"].includes(state.source);
    $("name").value = state.source === "pool" ? "" : bare(state.names[0] ?? "");
    $("ttl").value = "";
    $("ttl").placeholder = state.ttl ?? "";
    $("comment").value = $("comment").defaultValue = state.comments.join("; ");
    $("unset").hidden = !isOwn;
  } else if (kind === "prefix") {
    const whole = state.delegations.find((own) => own.prefix === state.prefix);
    $("ns").value = whole?.ns.map(bare).join("\n") ?? "";
    $("ds").value = whole?.ds.join("\n") ?? "";
    $("clear").hidden = !state.names.length && !state.delegations.length;
  }
}

async function showMoreOfPrefix() {
  const subject = shown;
  const page = await call("GET", `${pathOf(subject)}?cursor=${encodeURIComponent(subject.state.next)}`);
  if (subject !== shown) return;
  const { names, delegations } = subject.state;
  show({ ...subject, state: { ...subject.state, names: names.concat(page.names), delegations: delegations.concat(page.delegations), next: page.next } });
  [...$("result-body").querySelectorAll("a")].find((own) => own.textContent === page.names[0]?.address)?.focus();
}

/** Without a subject, it shows all changes that the client may see. */
async function showHistory(subject, cursor) {
  const own = turn;
  const query = new URLSearchParams({ limit: 20, ...(cursor && { cursor }) });
  if (subject?.kind === "name" && !subject.state.served && subject.state.addresses.length) {
    query.set("prefix", subject.state.addresses[0].address);
  } else if (subject) {
    query.set(subject.kind === "name" ? "name" : "prefix", subject.text);
  }
  const page = await call("GET", `v1/history?${query}`).catch((error) => ({ events: [], error }));
  if (own !== turn) return;
  if (!cursor) $("events").replaceChildren();
  $("events").append(...page.events.map(eventRow));
  $("history-title").textContent = subject ? `History of ${query.get("prefix") ?? subject.text}` : "Latest changes";
  const emptiness = page.next ? "There is none among the most recent changes." : "No change is on record.";
  $("history-note").textContent = page.error?.message ?? ($("events").children.length ? "" : emptiness);
  $("older").hidden = !page.next;
  $("older").onclick = () => { $("older").hidden = true; showHistory(subject, page.next); };
  $("history").hidden = false;
}

/** Shows what the address bar names, so that links and the Back button work. */
function lookUp() {
  let text = location.hash.slice(1);
  try { text = decodeURIComponent(text); } catch {}
  const own = ++turn;
  $("subject").value = text;
  $("history").hidden = true;
  show(null);
  return attempt($("search"), async () => {
    if (!text) {
      $("subject").focus();
      return showHistory(null);
    }
    const subject = { kind: kindOf(text), text };
    const state = await call("GET", pathOf(subject)).catch((error) => { if (own === turn) throw error; });
    if (own !== turn) return;
    show({ ...subject, state });
    fillForms(shown);
    $("result-title").focus();
    await showHistory(shown);
  });
}

/** Changes what is shown, and shows the state that results. */
async function change(method, body, message) {
  const subject = shown;
  const state = await call(method, pathOf(subject), body);
  if (subject !== shown) return;
  turn++;
  show({ ...subject, state });
  fillForms(shown);
  $("done").textContent = message;
  $("result-title").focus();
  $("done").scrollIntoView({ block: "nearest" });
  await showHistory(shown);
}

async function signIn() {
  client = await call("GET", "v1/client");
  $("token").value = "";
  $("client").textContent = client.read_only ? `${client.name} (read-only)` : client.name;
  const allowed = [...client.prefixes, ...client.domains.map(bare)];
  const rest = allowed.length > MAX_CHIPS ? [make("span.quiet", `and ${allowed.length - MAX_CHIPS} more`)] : [];
  const chip = (text) => link(text.replace(/^([\d.]+)\/32$|^(.*:.*)\/128$/, "$1$2"));
  $("allowed").replaceChildren(make("span.quiet", "Yours:"), ...allowed.slice(0, MAX_CHIPS).map(chip), ...rest);
  $("sign-in").hidden = true;
  $("account").hidden = $("desk").hidden = false;
  await lookUp();
}

/** Leaves nothing of the client on the page. */
function signOut() {
  keepToken("");
  turn++;
  show(null);
  client = null;
  for (const id of ["events", "allowed", "client", "result-title", "history-title", "done"]) $(id).replaceChildren();
  for (const field of fieldsOf(document)) field.value = field.defaultValue = "";
  $("account").hidden = $("desk").hidden = true;
  $("sign-in").hidden = false;
  $("token").focus();
}

// Forms

function onSubmit(id, work) {
  $(id).onsubmit = (event) => {
    event.preventDefault();
    attempt($(id), work);
  };
}

function filled(id, complaint) {
  const text = $(id).value.trim();
  if (!text) throw new Refusal(complaint, 0, id);
  return text;
}

onSubmit("sign-in", () => {
  const text = filled("token", "Enter your token.");
  if (/[^ -~]/.test(text)) throw new Refusal("A token has only letters, digits and punctuation.");
  keepToken(text);
  return signIn();
});

onSubmit("search", () => {
  const hash = `#${encodeURIComponent(filled("subject", "Enter an address, a prefix or a name."))}`;
  if (hash !== location.hash) history.pushState(null, "", hash);
  return lookUp();
});

onSubmit("naming", () => {
  const [name, ttl, comment] = [filled("name", "Enter a host name."), $("ttl").value.trim(), $("comment")];
  if (!/^\d{0,9}$/.test(ttl)) throw new Refusal("Enter a whole number of seconds, such as 3600.", 0, "ttl");
  const body = { name, ttl: ttl ? Number(ttl) : undefined, comment: comment.value === comment.defaultValue ? undefined : comment.value };
  return change("PUT", body, "The name is saved and being served. Resolvers may keep the old answer until its TTL has passed.");
});

onSubmit("delegating", async () => {
  const ns = filled("ns", "Enter at least one name server.").split(/[\s,]+/).filter(Boolean);
  const ds = $("ds").value.split("\n").map((line) => line.trim()).filter(Boolean);
  const { names, delegations, next } = shown.state;
  const replaces = next || [...names, ...delegations].some((own) => ["change", "file"].includes(own.source));
  if (replaces && !await confirmed(`The delegation replaces the names and delegations inside ${shown.text}.`, "Replace them")) return;
  await change("PUT", { ns, ds }, "The prefix is delegated. The servers must have the zones that are listed below.");
});

$("unset").onclick = () => attempt($("naming"), async () => {
  if (await confirmed(`Remove the name of ${shown.text}?`, "Remove it")) await change("DELETE", undefined, "The name is removed.");
});

$("clear").onclick = () => attempt($("delegating"), async () => {
  const question = `Remove every name and delegation inside ${shown.text}, with their forward records?`;
  if (await confirmed(question, "Remove them all")) await change("DELETE", undefined, "The prefix is emptied. Whatever is still listed comes from the operator's customer list.");
});

$("yes").onclick = () => $("confirm").close("yes");
$("no").onclick = () => $("confirm").close();
$("sign-out").onclick = () => {
  history.replaceState(null, "", location.pathname);
  signOut();
};
window.onhashchange = () => client && lookUp();

$("sign-in").hidden = false;
if (token) attempt($("sign-in"), signIn); else $("token").focus();
