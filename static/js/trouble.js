// Say so when the server fails or cannot be reached. The page keeps all that it holds.

const LOST = "The server cannot be reached.";
const banner = document.getElementById("trouble");

function show(words, source) {
  const polling = source?.getAttribute("hx-trigger")?.startsWith("every");
  const text = `${words} ${polling ? "This page keeps trying, and a job that has started is saved." : "Nothing that you entered is lost."}`;
  if (banner.textContent === text) return; // so that a screen reader says it once
  banner.replaceChildren(Object.assign(document.createElement("p"), { className: "notice problems", role: "alert", textContent: text }));
}

export const showLost = () => show(LOST);

// A proxy's error page has no words of ours.
function causeIn(xhr) {
  const reply = new DOMParser().parseFromString(xhr.responseText, "text/html");
  const ours = reply.querySelector(".problems li") ?? reply.querySelector(".problems");
  return ours?.textContent.trim() ?? `The server is not working properly (error ${xhr.status}).`;
}

document.addEventListener("htmx:responseError", ({ detail }) => show(causeIn(detail.xhr), detail.elt));
document.addEventListener("htmx:timeout", ({ detail }) => show(LOST, detail.elt));
document.addEventListener("htmx:sendError", ({ detail }) => {
  const sendsFile = document.getElementById("file")?.files.length;
  show(sendsFile ? `${LOST} Or the file has changed since you chose it: then choose it again.` : LOST, detail.elt);
});
document.addEventListener("htmx:beforeOnLoad", ({ detail }) => detail.xhr.status < 500 && banner.replaceChildren());
