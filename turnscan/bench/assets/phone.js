// The QR code that opens the page on a phone. It is fetched only when it is asked for, since it holds the token.

import {$, button, fill, hint, make, notice} from "./dom.js";
import {ask, state} from "./server.js";

const dialog = $("#phone"), body = $("div", dialog);

$("#open-phone").onclick = async () => {
  fill(body, await ask("GET", "/api/phone").then(invitation, error => notice("bad", null, error.message)));
  dialog.showModal();
};

function invitation({links, is_open, port}, at = 0) {
  if (!is_open) {
    const folder = /^[\w/.:\\-]+$/.test(state.folder) ? state.folder : `"${state.folder}"`;
    return [
      make("p", "For now, only this computer can open the bench. To let a phone in, press Ctrl\u2011C in its terminal, and start it like this:"),
      make("code.line", `turnscan bench ${folder} --listen 0.0.0.0:${port}`),
      hint("This button then shows a QR code. Your fruit and the queue are kept."),
    ];
  }
  if (!links.length) return notice("warn", "This computer is in no network", "Join the phone's Wi-Fi, and try again.");
  const another = () => (fill(body, invitation({links, is_open, port}, (at + 1) % links.length)), $("button", body).focus());
  return [
    make("p", "Scan this with a phone in the same network, and send photographs or a video straight from there."),
    make("img", {src: links[at].code, alt: "QR code of the link below"}),
    make("code.line", links[at].link),
    links.length > 1 && button("Try this computer's next address", another),
    hint("Whoever has this link can use the bench until it ends. It is not encrypted, so use a network that you trust."),
  ];
}
