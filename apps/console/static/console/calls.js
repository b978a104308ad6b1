// Conveniences only: every page works without them.
document.addEventListener("DOMContentLoaded", () => {
  for (const select of document.querySelectorAll("select[data-opens]")) {
    select.addEventListener("change", () => {
      select.form.action = `#${select.id}`; // which keeps the focus there
      select.form.submit();
    });
  }

  for (const form of document.querySelectorAll("form[data-runs]")) {
    const button = form.querySelector("button.primary");
    const label = button.textContent;
    form.addEventListener("submit", () => Object.assign(button, { disabled: true, textContent: "Running…" }));
    window.addEventListener("pageshow", () => Object.assign(button, { disabled: false, textContent: label }));
    form.addEventListener("keydown", (event) => {
      if (event.key === "Enter" && (event.ctrlKey || event.metaKey) && !button.disabled) form.requestSubmit();
    });
  }

  for (const area of document.querySelectorAll("textarea[data-image]")) {
    const picker = Object.assign(document.createElement("input"), { type: "file", accept: "image/*" });
    picker.ariaLabel = `A file for ${area.labels[0].textContent.trim()}`;
    picker.className = "button";
    picker.addEventListener("change", () => {
      const reader = new FileReader();
      reader.onload = () => (area.value = reader.result);
      if (picker.files[0]) reader.readAsDataURL(picker.files[0]);
    });
    area.after(picker);
  }

  document.querySelector("[data-focus], form[data-chats] .inputs > :last-child textarea")?.focus();
});
