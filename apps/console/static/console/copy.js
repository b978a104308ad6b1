const copy = document.getElementById("copy");
copy.addEventListener("click", async () => {
  const secret = document.getElementById("secret");
  try {
    await navigator.clipboard.writeText(secret.textContent);
    copy.textContent = "Copied";
  } catch {
    // Plain HTTP has no clipboard.
    getSelection().selectAllChildren(secret);
    copy.textContent = "Selected: now copy it";
  }
});
