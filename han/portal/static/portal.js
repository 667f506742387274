// Keeps the page up to date. Everything else works without a script.
"use strict";

const EVERY_MS = 1000;
const AFTER_FAILURE_MS = 3000;
const PATIENCE_MS = 15000;

// Changes only what differs, so that focus, selection and scroll position stay.
function morph(node, fresh) {
  if (node.nodeName !== fresh.nodeName) {
    node.replaceWith(fresh);
  } else if (node.nodeType !== Node.ELEMENT_NODE) {
    if (node.nodeValue !== fresh.nodeValue) node.nodeValue = fresh.nodeValue;
  } else if (!node.isEqualNode(fresh) && !isInUse(node)) {
    for (const { name } of [...node.attributes]) {
      if (!fresh.hasAttribute(name)) node.removeAttribute(name);
    }
    for (const { name, value } of fresh.attributes) {
      if (node.getAttribute(name) !== value) node.setAttribute(name, value);
    }
    const children = [...node.childNodes];
    const freshChildren = [...fresh.childNodes];
    children.slice(freshChildren.length).forEach((child) => child.remove());
    freshChildren.forEach((child, index) => {
      if (index < children.length) morph(children[index], child);
      else node.append(child);
    });
  }
}

function isInUse(element) {
  return element.matches("form:focus-within");
}

// Whether to ask again. Repeating a password that is no longer right would lock the user out.
async function refresh() {
  // Not location.href, which fetch refuses if it holds a user name.
  const response = await fetch(location.origin + location.pathname + location.search, {
    headers: { "If-None-Match": document.body.dataset.stamp },
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  if (response.status === 200) {
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    morph(document.body, fresh.body);
  } else if (response.status >= 500) {
    throw new Error(response.statusText);
  }
  return response.status < 400;
}

async function keepFresh() {
  let pause = EVERY_MS;
  let goesOn = true;
  let isOffline = false;
  try {
    goesOn = document.hidden || (await refresh());
  } catch {
    pause = AFTER_FAILURE_MS;
    isOffline = true;
  }
  document.getElementById("offline").hidden = goesOn && !isOffline;
  if (goesOn) setTimeout(keepFresh, pause);
}

// The gateway writes the times, so it is told the browser's zone.
const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
document.cookie = `smgw_zone=${encodeURIComponent(zone)}; Path=/; Max-Age=31536000; Secure; SameSite=Lax`;
setTimeout(keepFresh, zone === document.body.dataset.zone ? EVERY_MS : 0);
