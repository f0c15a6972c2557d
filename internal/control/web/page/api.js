// Requests to the public API.

import { authorization } from "./token.js";

const PREFIX = "api/v1/";
const NO_ANSWER = "The server did not answer. Check that it is running, and try again.";

/** An answer that is not a success. */
export class Refusal extends Error {
  /** @param {number} status @param {string} body */
  constructor(status, body) {
    let message;
    try {
      message = JSON.parse(body).error;
    } catch {
      // A proxy's answer need not be JSON.
    }
    super(message ?? `The server answered with status ${status}.`);
    this.needsToken = status === 401;
  }
}

/** @param {string} path @param {RequestInit} [options] @returns {Promise<Response>} */
export async function request(path, options) {
  const response = await fetch(PREFIX + path, { ...options, headers: authorization(), cache: "no-store" }).catch(() => {
    throw new Error(NO_ANSWER);
  });
  if (!response.ok) throw new Refusal(response.status, await response.text());
  return response;
}

/** @param {string} path @param {AbortSignal} [signal] */
export const get = async (path, signal) => (await request(path, { signal })).json();

/** @param {string} path */
export const post = (path) => request(path, { method: "POST" });

/** Saves an answer as a file; a plain link could not carry the token. @param {string} path @param {string} name */
export async function download(path, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await request(path)).blob());
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

/**
 * Posts a form with XMLHttpRequest, since fetch tells nothing of an upload's progress.
 * @param {string} path
 * @param {FormData} form
 * @param {(share: number) => void} onProgress
 * @param {AbortSignal} signal
 * @returns {Promise<void>}
 */
export function upload(path, form, onProgress, signal) {
  return new Promise((resolve, reject) => {
    const xhr = new XMLHttpRequest();
    xhr.open("POST", PREFIX + path);
    for (const [name, value] of Object.entries(authorization())) xhr.setRequestHeader(name, value);
    xhr.upload.onprogress = (event) => event.total && onProgress(event.loaded / event.total);
    xhr.onload = () => (xhr.status < 300 ? resolve() : reject(new Refusal(xhr.status, xhr.responseText)));
    xhr.onerror = () => reject(new Error("The upload broke off. Check that the server runs and the files are unchanged, then try again."));
    xhr.onabort = () => reject(new Error("The upload was stopped."));
    signal.addEventListener("abort", () => xhr.abort());
    xhr.send(form);
  });
}
