-- Sends the requests of a file, in which an empty line ends each, in random order.
-- UNIQUE in the first of them becomes a text that no other request of any run has.
local requests, sent = {}, 0
local head, tail

function init(args)
  local text = assert(io.open(args[1], "rb")):read("*a")
  for request in text:gmatch(".-\r\n\r\n") do
    requests[#requests + 1] = request
  end
  math.randomseed(tonumber(args[2]))
  head, tail = requests[1]:match("^(.*)UNIQUE(.*)$")
  head = head and head .. args[3] .. "-"
end

function request()
  if head then
    sent = sent + 1
    return head .. sent .. tail
  end
  return requests[math.random(#requests)]
end

function done(summary)
  local e = summary.errors
  print(string.format("result %.0f %.0f %.0f %.0f", summary.requests, summary.bytes, summary.duration,
    e.connect + e.read + e.write + e.status + e.timeout))
end
