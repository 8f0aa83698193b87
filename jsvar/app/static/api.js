// Requests to jsvar. The token comes with the first page, and is then taken out of the address.

const given = document.querySelector("meta[name=token]").content;
let token = given;
try {
  if (given) localStorage.setItem("token", given);
  token = localStorage.getItem("token") ?? "";
  history.replaceState(null, "", location.pathname + location.hash);
} catch {
  // Without storage the token stays in the address, so that a reload works.
}

export class Refusal extends Error {
  constructor(status, text) {
    super(text);
    this.status = status;
  }
}

async function request(path, options = {}) {
  const response = await fetch(`/api/${path}`, { ...options, headers: { "X-Jsvar-Token": token } });
  if (!response.ok) throw new Refusal(response.status, await response.text());
  return response;
}

export async function get(name, query) {
  return (await request(`${name}?${new URLSearchParams(query)}`)).json();
}

export async function post(action, values) {
  return (await request(action, { method: "POST", body: JSON.stringify(values) })).json();
}

export async function download(query) {
  const response = await request(`download?${new URLSearchParams(query)}`);
  const link = document.createElement("a");
  link.download = /filename="(.*)"/.exec(response.headers.get("Content-Disposition"))[1];
  link.href = URL.createObjectURL(await response.blob());
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
