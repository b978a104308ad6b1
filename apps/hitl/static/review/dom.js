export const byId = (id) => document.getElementById(id);

export const parse = (html) => new DOMParser().parseFromString(html, "text/html");

// A live region speaks whenever it is written, so unchanged text is left alone.
export function setText(element, text) {
  if (element && element.textContent !== text) element.textContent = text;
}

// Signing in from another tab replaces the token that this page was given.
export function csrfToken() {
  const field = document.querySelector("[name=csrfmiddlewaretoken]");
  return document.cookie.match(/(?:^|; )csrftoken=([^;]+)/)?.[1] ?? field.value;
}

export function post(url, fields) {
  const body = new URLSearchParams(fields);
  body.set("csrfmiddlewaretoken", csrfToken());
  return fetch(url, { method: "POST", body });
}

// A browser may refuse storage, or run out of it. The page works without.
export function stored(area, action) {
  try {
    return action(window[area]);
  } catch {
    return null;
  }
}
