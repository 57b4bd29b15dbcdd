// SHA-256 (FIPS 180-4) of a file, in pieces. The browser's own can only hash what fits in memory.
// It takes a File, and posts fractions, then the digest in hex, or null if reading fails.

/** A multiple of the block size. */
const PIECE = 8 << 20;

/** @type {number[]} */
const primes = [];
for (let number = 2; primes.length < 64; number++) {
  if (primes.every((prime) => number % prime !== 0)) {
    primes.push(number);
  }
}

/**
 * The first 32 bits after the point of a prime's root, in exact arithmetic.
 * @param {number} prime
 * @param {bigint} degree
 * @returns {number}
 */
function rootBits(prime, degree) {
  let root = 0n;
  for (let bit = 1n << 36n; bit > 0n; bit >>= 1n) {
    if ((root | bit) ** degree <= BigInt(prime) << (32n * degree)) {
      root |= bit;
    }
  }
  return Number(BigInt.asIntN(32, root));
}

const CONSTANTS = Int32Array.from(primes, (prime) => rootBits(prime, 3n));
const words = new Int32Array(64);

/**
 * Takes in the whole blocks of `data`.
 * @param {Int32Array} state
 * @param {DataView} data
 */
function absorb(state, data) {
  for (let at = 0; at + 64 <= data.byteLength; at += 64) {
    for (let i = 0; i < 16; i++) {
      words[i] = data.getInt32(at + 4 * i);
    }
    for (let i = 16; i < 64; i++) {
      const x = words[i - 15];
      const y = words[i - 2];
      const small0 = ((x >>> 7) | (x << 25)) ^ ((x >>> 18) | (x << 14)) ^ (x >>> 3);
      const small1 = ((y >>> 17) | (y << 15)) ^ ((y >>> 19) | (y << 13)) ^ (y >>> 10);
      words[i] = (words[i - 16] + small0 + words[i - 7] + small1) | 0;
    }
    let a = state[0], b = state[1], c = state[2], d = state[3];
    let e = state[4], f = state[5], g = state[6], h = state[7];
    for (let i = 0; i < 64; i++) {
      const big1 = ((e >>> 6) | (e << 26)) ^ ((e >>> 11) | (e << 21)) ^ ((e >>> 25) | (e << 7));
      const big0 = ((a >>> 2) | (a << 30)) ^ ((a >>> 13) | (a << 19)) ^ ((a >>> 22) | (a << 10));
      const first = (h + big1 + (g ^ (e & (f ^ g))) + CONSTANTS[i] + words[i]) | 0;
      const second = (big0 + ((a & b) | (c & (a | b)))) | 0;
      h = g; g = f; f = e; e = (d + first) | 0;
      d = c; c = b; b = a; a = (first + second) | 0;
    }
    state[0] += a; state[1] += b; state[2] += c; state[3] += d;
    state[4] += e; state[5] += f; state[6] += g; state[7] += h;
  }
}

/**
 * @param {File} file
 * @returns {Promise<string>}
 */
async function sha256(file) {
  const state = Int32Array.from(primes.slice(0, 8), (prime) => rootBits(prime, 2n));
  const whole = file.size - (file.size % 64);
  for (let at = 0; at < whole; at += PIECE) {
    absorb(state, new DataView(await file.slice(at, Math.min(at + PIECE, whole)).arrayBuffer()));
    self.postMessage(at / file.size);
  }
  const rest = new Uint8Array(await file.slice(whole).arrayBuffer());
  const last = new Uint8Array(rest.length < 56 ? 64 : 128);
  last.set([...rest, 0x80]);
  const view = new DataView(last.buffer);
  view.setBigUint64(last.length - 8, BigInt(file.size) * 8n);
  absorb(state, view);
  return Array.from(state, (word) => (word >>> 0).toString(16).padStart(8, "0")).join("");
}

self.onmessage = async (/** @type {MessageEvent<File>} */ { data }) => {
  self.postMessage(await sha256(data).catch(() => null));
};
