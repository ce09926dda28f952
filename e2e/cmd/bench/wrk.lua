-- Sends the requests of a file, in which an empty line ends each, in random order.
local requests = {}

function init(args)
  local text = assert(io.open(args[1], "rb")):read("*a")
  for request in text:gmatch(".-\r\n\r\n") do
    requests[#requests + 1] = request
  end
  math.randomseed(tonumber(args[2]))
end

function request()
  return requests[math.random(#requests)]
end

function done(summary)
  local e = summary.errors
  print(string.format("result %.0f %.0f %.0f %.0f", summary.requests, summary.bytes, summary.duration,
    e.connect + e.read + e.write + e.status + e.timeout))
end
