-- Requests for wrk, of which no two are about the same thing: `wrk URL -- KIND SEED [FILE]`.

local count, seed, parts = 0, nil, nil

local function post(kind, pieces)
  local size = #table.concat(pieces, string.rep("x", 24))
  local head = "POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Type: %s\r\nContent-Length: %d\r\n\r\n"
  pieces[1] = head:format(wrk.path, kind, size) .. pieces[1]
  return pieces
end

local function digests(number)
  local pieces = { '{"digests":["sha256:' }
  for i = 1, number do
    pieces[i + 1] = ("%040x"):format(i) .. (i < number and '","sha256:' or '"]}')
  end
  return pieces
end

-- Each request is its pieces with 24 characters of its own between them.
function init(arguments)
  local kind, binary = arguments[1], "application/octet-stream"
  seed = arguments[2]
  if kind == "timestamp" then
    parts = post(binary, { "", string.rep("d", 1000) })
  elseif kind == "confirmation" then
    parts = post(binary, { io.open(arguments[3], "rb"):read("*a"):sub(1, -25), "" })
  elseif kind == "receipt" then
    parts = post("application/json", { '{"digest":"sha256:' .. string.rep("0", 40), '"}' })
  elseif kind == "bulk" then
    parts = post("application/json", digests(1000))
  elseif kind == "verify" then
    local form = '--b\r\nContent-Disposition: form-data; name="%s"\r\n\r\n'
    local evidence = io.open(arguments[3], "rb"):read("*a")
    parts = post("multipart/form-data; boundary=b",
      { form:format("evidence") .. evidence .. "\r\n" .. form:format("document") .. "a document\n\r\n--b--\r\n" })
  elseif kind == "rfc3161" then
    -- A TimeStampReq as clients send it: a SHA-256 imprint, a nonce, and a request for the certificate.
    local der = "\48\83\2\1\1\48\49\48\13\6\9\96\134\72\1\101\3\4\2\1\5\0\4\32"
    parts = post("application/timestamp-query", { der .. "imprint:", "\2\24", "\1\1\255" })
  else
    parts = { wrk.format() }
  end
end

function request()
  count = count + 1
  return table.concat(parts, ("%s%016x"):format(seed, count))
end

function done(summary, latency)
  local errors = summary.errors
  print(("RESULT %d %d %d %d %d %d %d"):format(summary.requests, summary.duration, errors.status,
    errors.connect + errors.read + errors.write + errors.timeout,
    latency:percentile(50), latency:percentile(99), latency.max))
end
