// Asks the server to render the editor's fields as they are typed.
document.addEventListener("DOMContentLoaded", () => {
  const panel = document.getElementById("prompt-preview");
  if (!panel) return;
  const form = document.getElementById("prompt_form");
  const sample = document.getElementById("prompt-sample");
  const rendered = document.getElementById("prompt-rendered");
  let timer, latest = 0;

  async function refresh() {
    const turn = ++latest;
    const body = new FormData(form);
    body.set("pk", panel.dataset.pk);
    body.set("sample", sample.value);
    const response = await fetch(panel.dataset.url, { method: "POST", body }).catch(() => null);
    const html = response?.ok && !response.redirected ? await response.text() : null;
    if (turn !== latest) return;
    if (html === null) rendered.textContent = "The preview could not be loaded. Are you still signed in?";
    else rendered.innerHTML = html;
  }

  for (const source of [form, sample]) {
    source.addEventListener("input", () => {
      clearTimeout(timer);
      timer = setTimeout(refresh, 250);
    });
  }
  refresh();
});
